import { IS_MAC } from '../base/system.js';
import { macXattrs } from './macos/calls.js';
import { cString } from './native-library.js';
import { call, callOr, type FileRef, scratch } from './system-calls.js';
import type { XattrCalls } from './xattr-calls.js';

export type Xattr = [name: Buffer, value: Buffer];

type Action = 'list' | 'get' | 'set' | 'remove';

function onFile(file: FileRef, action: Action): [`${'f' | 'l'}${Action}xattr`, number | Buffer] {
  return typeof file === 'number' ? [`f${action}xattr`, file] : [`l${action}xattr`, cString(file)];
}

const NONE = Buffer.alloc(0);

const linuxXattrs: XattrCalls = {
  list(file) {
    const length = callOr(0, ['ENOTSUP'], ...onFile(file, 'list'), scratch, scratch.length);
    return length === 0 ? NONE : scratch.subarray(0, length);
  },
  get(file, name) {
    const length = callOr(-1, ['ENODATA'], ...onFile(file, 'get'), cString(name), scratch, scratch.length);
    return length < 0 ? undefined : Buffer.from(scratch.subarray(0, length));
  },
  set: (file, name, value) => call(...onFile(file, 'set'), cString(name), cString(value), value.length, 0),
  remove: (file, name) => call(...onFile(file, 'remove'), cString(name)),
};

const calls: XattrCalls = IS_MAC ? macXattrs() : linuxXattrs;

export function listXattrs(file: FileRef): Buffer[] {
  const list = calls.list(file);
  if (list.length === 0) return [];
  const names = list.toString('latin1', 0, list.length - 1).split('\0');
  return names.sort().map((name) => Buffer.from(name, 'latin1'));
}

export const getXattr = (file: FileRef, name: Buffer): Buffer | undefined => calls.get(file, name);
export const setXattr = (file: FileRef, [name, value]: Xattr): void => calls.set(file, name, value);
export const removeXattr = (file: FileRef, name: Buffer): void => calls.remove(file, name);

/** The system puts these on files by itself: security labels on Linux, and marks of where a file came from on macOS. */
export const isLabel = (name: Buffer): boolean =>
  /^security\.|^com\.apple\.(provenance|macl|rootless)$/.test(name.toString('latin1'));
