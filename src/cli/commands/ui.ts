import type { Register } from '../options.js';

export const ui: Register = () => undefined;
