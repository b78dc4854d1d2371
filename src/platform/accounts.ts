import { ensure } from '../base/collections.js';
import { rawOf, type RawPath } from '../base/raw-path.js';
import { lookUpAccount } from './system-calls.js';

type Kind = 'user' | 'group';

const names = { user: new Map<number, RawPath>(), group: new Map<number, RawPath>() };
const numbers = { user: new Map<RawPath, number | null>(), group: new Map<RawPath, number | null>() };

/** Empty if the number has no name. */
export function accountName(kind: Kind, id: number): RawPath {
  return names[kind].get(id) ?? ensure(names[kind], id, () => rawOf(lookUpAccount(kind, id)?.name ?? '').slice(0, 255));
}

/** The number that this machine has for the name; failing that, the stored number. */
export function accountNumber(kind: Kind, name: RawPath, stored: number): number {
  if (name === '' || accountName(kind, stored) === name) return stored;
  return ensure(numbers[kind], name, () => lookUpAccount(kind, Buffer.from(name, 'latin1'))?.id ?? null) ?? stored;
}
