import type { Register } from '../options.js';

export const job: Register = () => undefined;
