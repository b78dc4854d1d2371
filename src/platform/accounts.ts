import { constants } from 'node:fs';
import { ensure } from '../base/collections.js';
import { rawOf, type RawPath } from '../base/raw-path.js';
import { IS_WINDOWS } from '../base/system.js';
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

/** Stands for the user and the group of a file from Windows, which has neither. `chown` takes it for "leave as it is". */
export const NO_OWNER = 0xffff_ffff;

/** The mode and owner that a snapshot gives a file. Of those Windows has only "read-only", so the file counts as private. */
export function ownershipOf(stats: { mode: bigint; uid: bigint; gid: bigint }): {
  mode: number;
  uid: number;
  gid: number;
} {
  const mode = Number(stats.mode);
  if (!IS_WINDOWS) return { mode: mode & 0o7777, uid: Number(stats.uid), gid: Number(stats.gid) };
  const isFile = (mode & constants.S_IFMT) === constants.S_IFREG;
  return { mode: isFile ? mode & 0o600 : 0o700, uid: NO_OWNER, gid: NO_OWNER };
}
