import { z } from 'zod';
import { KiB } from '../../base/bytes.js';
import { NS_IN_SECOND, splitTime } from '../../base/dates.js';
import { FormatError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import { bytesSchema, countSchema, decodeCbor, encodeCbor, NewerFormat } from '../../base/records.js';
import { type Content, MAX_DEPTH, NO_CONTENT, REF_BYTES } from './content.js';

const ENTRY_TYPES = ['file', 'folder', 'link', 'fifo', 'char', 'block'] as const;
export type EntryType = (typeof ENTRY_TYPES)[number];

/** Stands for the inode number on a file system that makes up new ones each time that it is mounted. */
export const NO_INODE = 0n;

export const MAX_ENTRY_BYTES = 512 * KiB;

const extrasSchema = z.looseObject({
  /** What a link points at. */
  target: bytesSchema.optional(),
  /** Names and values. ACLs and capabilities are among them. */
  xattrs: z.array(z.tuple([bytesSchema, bytesSchema])).optional(),
  /** A device's number. */
  rdev: z
    .string()
    .regex(/^\d{1,20}$/)
    .optional(),
  /** Present if it has other hard links: the file system that its inode is on. */
  device: z.string().optional(),
  /** The file kept changing while it was read. */
  unsettled: z.boolean().optional(),
  /** A link to it was followed. */
  followed: z.boolean().optional(),
  /** For a source or a followed link: its real path, if a link led there. */
  origin: bytesSchema.optional(),
  /** For the same: where the file system that has it was mounted, unless that is `/`. */
  disk: bytesSchema.optional(),
  /** It is the output of a job's command, and has no place on disk. */
  stream: z.boolean().optional(),
  /** Some of its extended attributes could not be read. */
  xattrsUnread: z.boolean().optional(),
  /** The folder has a `.dibsignore` that was applied, and was itself left out. */
  hidesRules: z.boolean().optional(),
  /** Another file system is mounted on this folder. */
  mount: z.boolean().optional(),
  /** A folder that is here only because a source lies below it. It has no times. */
  implied: z.boolean().optional(),
  /** For a folder, totals of all below it: what is not a folder, the bytes of files, and what was not read well. */
  files: countSchema.optional(),
  bytes: countSchema.optional(),
  problems: countSchema.optional(),
});
export type Extras = z.infer<typeof extrasSchema>;

/** An entry's bytes as a string, which costs far less than a buffer to keep, and to send to a thread. */
export type PackedEntry = string;

export interface EntryFields {
  name: RawPath;
  type: EntryType;
  mode: number;
  uid: number;
  gid: number;
  user: RawPath;
  group: RawPath;
  mtimeNs: bigint;
  ctimeNs: bigint;
  inode: bigint;
  size: number;
}

/** Where each field lies; docs/format.md has the table. */
const AT = {
  type: 4,
  mode: 5,
  uid: 7,
  gid: 11,
  mtime: 15,
  ctime: 27,
  inode: 39,
  size: 47,
  depth: 55,
  refs: 56,
  name: 57,
  user: 59,
  group: 60,
  text: 61,
} as const;
const NO_EXTRAS: Extras = Object.freeze({});

/** The fields of fixed size are put together here. A DataView writes them several times faster than a Buffer does. */
const fixedBytes = new Uint8Array(AT.text);
const fixed = new DataView(fixedBytes.buffer);

function writeTime(at: number, timeNs: bigint): void {
  const [seconds, nanoseconds] = splitTime(timeNs);
  fixed.setBigInt64(at, seconds);
  fixed.setUint32(at + 8, Number(nanoseconds));
}

function hasAny(extras: Extras): boolean {
  for (const key in extras) if (extras[key] !== undefined) return true;
  return false;
}

/** One name in a folder, as a view of its stored bytes: an unchanged entry is compared and reused without decoding. */
export class Entry implements EntryFields {
  readonly name: RawPath;
  readonly type: EntryType;
  readonly #refsAt: number;
  #extras: Extras | undefined;

  /** @throws FormatError */
  constructor(readonly bytes: Buffer) {
    const whole = bytes.length >= AT.text && bytes[AT.depth]! <= MAX_DEPTH;
    const nameEnd = whole ? AT.text + bytes.readUInt16BE(AT.name) : Infinity;
    this.#refsAt = nameEnd + bytes[AT.user]! + bytes[AT.group]!;
    const type = ENTRY_TYPES[bytes[AT.type]!];
    // Negated, so that the NaN that a truncated entry gives fails too.
    if (!(this.#extrasAt <= bytes.length)) throw new FormatError('A listing is damaged.');
    if (!type) throw new NewerFormat('A listing');
    this.type = type;
    this.name = bytes.toString('latin1', AT.text, nameEnd);
  }

  static of(fields: EntryFields, extras: Extras = NO_EXTRAS, content: Content = NO_CONTENT): Entry {
    const { name, user, group } = fields;
    const start = Buffer.allocUnsafe(AT.text + name.length + user.length + group.length);
    if (name.length > 0xffff) throw new RangeError(`A name of ${name.length} bytes is too long`);
    fixed.setUint32(0, start.length);
    fixed.setUint8(AT.type, ENTRY_TYPES.indexOf(fields.type));
    fixed.setUint16(AT.mode, fields.mode);
    fixed.setUint32(AT.uid, fields.uid);
    fixed.setUint32(AT.gid, fields.gid);
    writeTime(AT.mtime, fields.mtimeNs);
    writeTime(AT.ctime, fields.ctimeNs);
    fixed.setBigUint64(AT.inode, fields.inode);
    fixed.setUint32(AT.size, Math.floor(fields.size / 2 ** 32));
    fixed.setUint32(AT.size + 4, fields.size % 2 ** 32);
    fixed.setUint16(AT.name, name.length);
    fixed.setUint8(AT.user, user.length);
    fixed.setUint8(AT.group, group.length);
    start.set(fixedBytes);
    start.write(name + user + group, AT.text, 'latin1');
    return content === NO_CONTENT && !hasAny(extras) ? new Entry(start) : Entry.#join(start, content, extras);
  }

  /** The entries that lie side by side in `bytes`. */
  static split(bytes: Buffer): Entry[] {
    const entries: Entry[] = [];
    for (let at = 0; at < bytes.length;) {
      const end = at + 4 <= bytes.length ? at + bytes.readUInt32BE(at) : Infinity;
      if (end > bytes.length) throw new FormatError('A listing is damaged.');
      entries.push(new Entry(bytes.subarray(at, end)));
      at = end;
    }
    return entries;
  }

  static unpack(packed: PackedEntry): Entry {
    return new Entry(Buffer.from(packed, 'latin1'));
  }

  static #join(start: Buffer, { depth, refs }: Content, extras: Extras): Entry {
    const bytes = Buffer.concat(hasAny(extras) ? [start, refs, encodeCbor(extras)] : [start, refs]);
    bytes.writeUInt32BE(bytes.length);
    bytes[AT.depth] = depth;
    bytes[AT.refs] = refs.length / REF_BYTES;
    const entry = new Entry(bytes);
    entry.#extras = { ...extras };
    return entry;
  }

  with(content: Content, extras: Extras = NO_EXTRAS): Entry {
    return Entry.#join(this.bytes.subarray(0, this.#refsAt), content, { ...this.extras, ...extras });
  }

  pack(): PackedEntry {
    return this.bytes.toString('latin1');
  }

  /** Whether type, mode, owner, mtime, ctime, inode and size are all the same. `NO_INODE` is the same as any. */
  hasSameStat(other: Entry): boolean {
    if (this.#hasSameBytes(other, AT.type, AT.depth)) return true;
    const lacksInode = this.inode === NO_INODE || other.inode === NO_INODE;
    return lacksInode && this.#hasSameBytes(other, AT.type, AT.inode) && this.size === other.size;
  }

  get mode(): number {
    return this.bytes.readUInt16BE(AT.mode);
  }

  get uid(): number {
    return this.bytes.readUInt32BE(AT.uid);
  }

  get gid(): number {
    return this.bytes.readUInt32BE(AT.gid);
  }

  get user(): RawPath {
    const at = AT.text + this.name.length;
    return this.bytes.toString('latin1', at, at + this.bytes[AT.user]!);
  }

  get group(): RawPath {
    return this.bytes.toString('latin1', this.#refsAt - this.bytes[AT.group]!, this.#refsAt);
  }

  get mtimeNs(): bigint {
    return this.#timeAt(AT.mtime);
  }

  get mtimeMs(): number {
    return Number(this.mtimeNs / 1_000_000n);
  }

  get ctimeNs(): bigint {
    return this.#timeAt(AT.ctime);
  }

  get inode(): bigint {
    return this.bytes.readBigUInt64BE(AT.inode);
  }

  get size(): number {
    return this.bytes.readUInt32BE(AT.size) * 2 ** 32 + this.bytes.readUInt32BE(AT.size + 4);
  }

  get content(): Content {
    return { depth: this.bytes[AT.depth]!, refs: this.bytes.subarray(this.#refsAt, this.#extrasAt) };
  }

  get extras(): Extras {
    if (this.#extrasAt === this.bytes.length) return NO_EXTRAS;
    return (this.#extras ??= decodeCbor(extrasSchema, this.bytes.subarray(this.#extrasAt), 'A listing'));
  }

  /** What this entry adds to the totals of its folder. */
  get totals(): { files: number; bytes: number; problems: number } {
    const { files = 0, bytes = 0, problems = 0, unsettled } = this.extras;
    return this.type === 'folder'
      ? { files, bytes, problems }
      : { files: 1, bytes: this.size, problems: unsettled ? 1 : 0 };
  }

  get #extrasAt(): number {
    return this.#refsAt + this.bytes[AT.refs]! * REF_BYTES;
  }

  #hasSameBytes(other: Entry, start: number, end: number): boolean {
    for (let at = start; at < end; at++) if (this.bytes[at] !== other.bytes[at]) return false;
    return true;
  }

  #timeAt(at: number): bigint {
    return this.bytes.readBigInt64BE(at) * NS_IN_SECOND + BigInt(this.bytes.readUInt32BE(at + 8));
  }
}
