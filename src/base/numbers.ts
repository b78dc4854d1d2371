import { UsageError } from './errors.js';

export function parseRatio(text: string): number {
  const [, digits] = /^(\d+(?:[.,]\d+)?|\.\d+)\s*(?:x|:\s*1)?$/i.exec(text.trim()) ?? [];
  if (digits === undefined) throw new UsageError(`"${text}" is not a ratio. Write it like 1 or 1.5.`);
  return Number(digits.replace(',', '.'));
}

export function parseCount(text: string): number {
  if (!/^\d{1,9}$/.test(text.trim())) throw new UsageError(`"${text}" is not a whole number.`);
  return Number(text);
}
