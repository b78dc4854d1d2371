import lab from '../vitest.config.js';

export default { ...lab, test: { ...lab.test, include: ['lab/release/freeze.ts'] } };
