import { base32crockford } from '@scure/base';
import { DibsError } from '../base/errors.js';
import { taggedHash } from '../crypto/hashes.js';

const BEGIN = '----- BEGIN DIBS KIT -----';
const END = '----- END DIBS KIT -----';
const LINE_BYTES = 40;
/** Two digits of line number, the data, three characters of checksum. */
const LINE_CHARACTERS = 2 + 64 + 3;

const numberOf = (line: number): string => String(line % 100).padStart(2, '0');

/** A line's checksum. It also covers whether the line is the last, so that a kit that is cut short is noticed. */
function checksumOf(line: number, data: string, isLast: boolean): string {
  return base32crockford.encode(taggedHash('kit-line', Buffer.from(`${line}:${data}:${Number(isLast)}`))).slice(0, 3);
}

/** Bytes as numbered lines, each with its own checksum, in an alphabet without look-alikes. */
export function formatKitBlock(bytes: Uint8Array): string {
  const lines = [BEGIN];
  for (let at = 0; at < bytes.length; at += LINE_BYTES) {
    const line = lines.length;
    const data = base32crockford.encode(bytes.subarray(at, at + LINE_BYTES));
    lines.push(
      [numberOf(line), ...data.match(/.{1,8}/g)!, checksumOf(line, data, at + LINE_BYTES >= bytes.length)].join(' '),
    );
  }
  return [...lines, END].join('\n');
}

/** Undefined if the data is not base 32, which can happen: one mistyped line in 32,768 passes its checksum. */
function bytesOfLine(data: string): Uint8Array | undefined {
  try {
    return base32crockford.decode(data);
  } catch {
    return undefined;
  }
}

/** Only letters and digits count, so case, spaces, wrapped lines and quote marks make no difference. */
export function parseKitBlock(text: string, what: string): Buffer {
  const letters = text
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[^A-Z\d]/g, '');
  const start = letters.lastIndexOf('BEGINDIBSKIT');
  if (start < 0) throw new DibsError(`${what} is not a dibs recovery kit: it has no line "${BEGIN}".`);
  const [block] = letters.slice(start + 'BEGINDIBSKIT'.length).split('ENDDIBSKIT');
  const body = block!.replace(/O/g, '0').replace(/[IL]/g, '1');
  const parts: Uint8Array[] = [];
  for (let at = 0, line = 1; at < body.length || line === 1; at += LINE_CHARACTERS, line++) {
    const characters = body.slice(at, at + LINE_CHARACTERS);
    const data = characters.slice(2, -3);
    const isLast = at + LINE_CHARACTERS >= body.length;
    const fits = (last: boolean): boolean => characters === numberOf(line) + data + checksumOf(line, data, last);
    const bytes = fits(isLast) ? bytesOfLine(data) : undefined;
    if (!bytes) {
      const problem =
        isLast && fits(false)
          ? `it ends too early, after line ${numberOf(line)}`
          : `line ${numberOf(line)} is missing or has a mistake`;
      throw new DibsError(`${what} is damaged: ${problem}. Compare it with the printed kit or another copy.`);
    }
    parts.push(bytes);
  }
  return Buffer.concat(parts);
}
