import type { Register } from '../options.js';

export const classic: Register = () => undefined;
