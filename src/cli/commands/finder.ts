import type { Register } from '../options.js';

export const finder: Register = () => undefined;
