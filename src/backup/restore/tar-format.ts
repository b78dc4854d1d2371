import { sum } from '../../base/collections.js';
import { splitTime } from '../../base/dates.js';
import type { RawPath } from '../../base/raw-path.js';
import { NO_OWNER } from '../../platform/accounts.js';
import type { Entry } from '../format/entry.js';

// POSIX pax, written here because the tar libraries take names as UTF-8 text, and names are bytes.

export const BLOCK = 512;
const TYPE_FLAGS = { file: '0', link: '2', char: '3', block: '4', folder: '5', fifo: '6' };
const ACL_TAGS: Record<number, string> = { 1: 'user', 2: 'user', 4: 'group', 8: 'group', 16: 'mask', 32: 'other' };
const ACL_KEYS: Record<string, string> = {
  'system.posix_acl_access': 'SCHILY.acl.access',
  'system.posix_acl_default': 'SCHILY.acl.default',
};

export function paddingAfter(bytes: number): Buffer {
  return Buffer.alloc((BLOCK - (bytes % BLOCK)) % BLOCK);
}

function block(name: RawPath, flag: string, numbers: number[], texts: RawPath[] = [], device: number[] = []): Buffer {
  const header = Buffer.alloc(BLOCK);
  const text = (value: RawPath | undefined, at: number, length: number): unknown =>
    header.write(value ?? '', at, length, 'latin1');
  const octal = (value: number | undefined = 0, at: number, length: number): unknown =>
    text((value >= 0 && value < 8 ** (length - 1) ? value : 0).toString(8).padStart(length - 1, '0'), at, length);
  const [mode, uid, gid, size, mtime] = numbers;
  text(name, 0, 100);
  octal(mode, 100, 8);
  octal(uid, 108, 8);
  octal(gid, 116, 8);
  octal(size, 124, 12);
  octal(mtime, 136, 12);
  text(`        ${flag}`, 148, 9);
  text(texts[0], 157, 100);
  text('ustar\x0000', 257, 8);
  text(texts[1], 265, 31);
  text(texts[2], 297, 31);
  octal(device[0], 329, 8);
  octal(device[1], 337, 8);
  const checksum = header.reduce((total, byte) => total + byte, 0);
  text(`${checksum.toString(8).padStart(6, '0')}\0`, 148, 7);
  return header;
}

function paxRecord(key: string, value: string): string {
  const body = ` ${key}=${value}\n`;
  // A record starts with its own length, and that includes the digits of the length.
  const digits = String(body.length + String(body.length).length).length;
  return `${body.length + digits}${body}`;
}

function paxTime(timeNs: bigint): string {
  const [seconds, nanoseconds] = splitTime(timeNs < 0n ? -timeNs : timeNs);
  return `${timeNs < 0n ? '-' : ''}${seconds}.${String(nanoseconds).padStart(9, '0')}`;
}

/** Linux's binary ACL in the text form that tar reads. */
function aclText(acl: Buffer): string {
  let text = '';
  for (let at = 4; at + 8 <= acl.length; at += 8) {
    const tag = acl.readUInt16LE(at);
    const rights = acl.readUInt16LE(at + 2);
    const who = tag === 2 || tag === 8 ? acl.readUInt32LE(at + 4) : '';
    text += `${ACL_TAGS[tag]}:${who}:${[...'rwx'].map((letter, bit) => (rights & (4 >> bit) ? letter : '-')).join('')}\n`;
  }
  return text;
}

/** A range of a file that is not a hole. */
export type Extent = [offset: number, length: number];

/** GNU's sparse format 1.0: the content starts with this list, and has only the extents. */
function sparseMap(extents: Extent[], size: number): Buffer {
  const text = Buffer.from(`${extents.length + 1}\n${[...extents, [size, 0]].flat().join('\n')}\n`);
  return Buffer.concat([text, paddingAfter(text.length)]);
}

/**
 * The blocks that stand before an entry's content.
 * @param body For a hard link, its target. For a file with holes, the extents that will follow.
 */
export function tarHeader(path: RawPath, entry: Entry, body: { linkTo?: RawPath; extents?: Extent[] } = {}): Buffer {
  const { linkTo, extents } = body;
  const { mode, user, group, extras } = entry;
  const [uid, gid] = entry.uid === NO_OWNER ? [0, 0] : [entry.uid, entry.gid];
  // A reader that knows no sparse files must not unpack the extents under the file's own name.
  const name = entry.type === 'folder' ? `${path}/` : extents ? `GNUSparseFile.0/${path}`.slice(0, 100) : path;
  const target = linkTo ?? extras.target?.toString('latin1') ?? '';
  const map = extents ? sparseMap(extents, entry.size) : Buffer.alloc(0);
  const contentBytes = extents ? sum(extents, ([, length]) => length) : entry.size;
  const size = entry.type === 'file' && linkTo === undefined ? map.length + contentBytes : 0;
  const fields: [string, string][] = [['mtime', paxTime(entry.mtimeNs)]];
  if (extents) {
    const sparse = { major: '1', minor: '0', name: path, realsize: String(entry.size) };
    for (const [key, value] of Object.entries(sparse)) fields.push([`GNU.sparse.${key}`, value]);
  }
  if (user.length > 31 || group.length > 31) fields.push(['uname', user], ['gname', group]);
  if (name.length > 100) fields.push(['path', name]);
  if (target.length > 100) fields.push(['linkpath', target]);
  if (size >= 8 ** 11) fields.push(['size', String(size)]);
  if (uid >= 8 ** 7 || gid >= 8 ** 7) fields.push(['uid', String(uid)], ['gid', String(gid)]);
  for (const [key, value] of extras.xattrs ?? []) {
    const attribute = key.toString('latin1');
    const acl = ACL_KEYS[attribute];
    const escaped = attribute.replaceAll('%', '%25').replaceAll('=', '%3D');
    fields.push(acl ? [acl, aclText(value)] : [`SCHILY.xattr.${escaped}`, value.toString('latin1')]);
  }
  const pax = Buffer.from(fields.map((field) => paxRecord(...field)).join(''), 'latin1');
  const rdev = BigInt(extras.rdev ?? 0);
  // The major and minor numbers, as glibc packs them into a device number.
  const device = [
    ((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & 0xfffff000n),
    (rdev & 0xffn) | ((rdev >> 12n) & 0xffffff00n),
  ].map(Number);
  const numbers = [mode, uid, gid, size, Math.floor(entry.mtimeMs / 1000)];
  return Buffer.concat([
    block('PaxHeader', 'x', [0o644, 0, 0, pax.length, 0]),
    pax,
    paddingAfter(pax.length),
    block(name, linkTo === undefined ? TYPE_FLAGS[entry.type] : '1', numbers, [target, user, group], device),
    map,
  ]);
}
