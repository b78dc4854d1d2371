import type { Register } from '../options.js';

export const offer: Register = () => undefined;
