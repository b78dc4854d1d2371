import type { FileRef } from './system-calls.js';

/** The calls for extended attributes. Where a system has none, no file has any, and setting one fails. */
export interface XattrCalls {
  /** The names, each with a zero byte after it. They are good until the next call. */
  list(file: FileRef): Buffer;
  /** Undefined if it has gone since it was listed. */
  get(file: FileRef, name: Buffer): Buffer | undefined;
  set(file: FileRef, name: Buffer, value: Buffer): void;
  remove(file: FileRef, name: Buffer): void;
}
