import { FormatError } from '../base/errors.js';
import type { Code } from './shard.js';

// The Cauchy Reed-Solomon code that docs/format.md describes, for installs without the native module.

/** By code: the factors of each parity body but the first, whose factors are all 1. One hex digit for each data body. */
// prettier-ignore
const FACTORS: Record<string, string> = {
  '2+2': '12', '3+2': '129', '4+2': '1294', '5+2': '12948', '6+2': '12948d', '7+2': '12948d3', '8+2': '12948d36',
  '9+2': '12948d36c', '10+2': '12948d36c5',
  '2+3': '81 12', '3+3': '1c9 921', '4+3': '1c96 1429', '5+3': '2b1c9 1429c', '6+3': '146f89 db4192',
  '7+3': '81b96d3 8bd1429', '8+3': '251c96d4 bd1429c6', '9+3': '3251c96d4 8bd1429c6',
  '2+4': '13 19 41', '3+4': '1c4 192 169', '4+4': '18cd 1c29 291c', '5+4': '8cd31 b4192 2c169',
  '6+4': '146f89 db4192 52c169', '7+4': '8651c4d db41926 52c1694', '8+4': '28cd31e5 db41926c 52c1694d',
  '2+5': '1c 41 12 18', '3+5': '159 21d 591 1d2', '4+5': '18cd 1c29 291c dc81', '5+5': '2b1cd 921d5 d7241 31d24',
  '6+5': '2b1cd6 921d54 1f8349 31d24c', '7+5': '2b1cd64 921d54c 81cb64d 31d24c5',
  '2+6': '92 16 81 18 19', '3+6': '1c9 921 81c c41 18d', '4+6': '94a1 b419 1693 3f41 1928',
  '5+6': '2b1cd 921d5 d7241 31d24 18d52', '6+6': '2b1cd6 921d54 1f8349 31d24c 18d52e',
};

/** The slices of a run are halved until they would fit into a processor's cache of this size. */
const CACHE_BYTES = 1_048_576;

/** GF(2^w). A number stands for a polynomial, with one bit for each power of x. */
class Field {
  readonly #polynomial: number;

  constructor(readonly w: 2 | 4) {
    this.#polynomial = (1 << w) | 0b11;
  }

  times(a: number, b: number): number {
    let product = 0;
    for (let bit = this.w - 1; bit >= 0; bit--) {
      product <<= 1;
      if (product >> this.w) product ^= this.#polynomial;
      if ((b >> bit) & 1) product ^= a;
    }
    return product;
  }

  /** `a` must not be 0. */
  inverseOf(a: number): number {
    let inverse = 1;
    while (this.times(a, inverse) !== 1) inverse++;
    return inverse;
  }
}

/** For each of the k + m bodies, the factors that make it from the k data bodies. */
function rowsOf({ k, m }: Code): number[][] {
  const written = m === 1 ? [] : FACTORS[`${k}+${m}`]?.split(' ');
  if (!written) throw new FormatError(`A shard is coded ${k}+${m}, which dibs never writes.`);
  const data = Array.from({ length: k }, (_, row) => Array.from({ length: k }, (_, at) => Number(at === row)));
  return [...data, Array<number>(k).fill(1), ...written.map((row) => Array.from(row, (digit) => parseInt(digit, 16)))];
}

/**
 * The factors that make each target from the k sources. Swapping two columns of the rows, scaling one, or adding one to
 * another leaves true what each body is in terms of the others. This does so until each source's row picks only itself.
 */
function factorsFrom(field: Field, sources: number[][], targets: number[][]): number[][] {
  const rows = [...sources, ...targets].map((row) => [...row]);
  for (let column = 0; column < sources.length; column++) {
    const source = rows[column]!;
    const pivot = source.findIndex((factor, at) => at >= column && factor !== 0);
    const scale = field.inverseOf(source[pivot]!);
    for (const row of rows) [row[pivot], row[column]] = [row[column]!, field.times(row[pivot]!, scale)];
    for (const [other, factor] of [...source].entries()) {
      if (other !== column) for (const row of rows) row[other]! ^= field.times(row[column]!, factor);
    }
  }
  return rows.slice(sources.length);
}

function sliceBytesOf(bodyBytes: number, k: number, w: number): number {
  let bytes = bodyBytes / w;
  while (bytes % 2 === 0 && (1 + k * w) * bytes > CACHE_BYTES) bytes /= 2;
  return bytes;
}

/** A slice may begin at any byte, which rules out typed arrays of wider numbers. */
const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

function xorInto(target: Uint8Array, source: Uint8Array): void {
  const [to, from, { length }] = [viewOf(target), viewOf(source), target];
  let at = 0;
  for (; at + 4 <= length; at += 4) to.setInt32(at, to.getInt32(at, true) ^ from.getInt32(at, true), true);
  for (; at < length; at++) target[at]! ^= source[at]!;
}

/** Fills in the `targets` among the k + m bodies from the first k `sources`. */
export function fillPortably(
  code: Code,
  bodies: Uint8Array[],
  sources: readonly number[],
  targets: readonly number[],
): void {
  const { k, m } = code;
  const field = new Field(k + m <= 4 ? 2 : 4);
  const { w } = field;
  const [rows, used] = [rowsOf(code), sources.slice(0, k)];
  const rowAt = (index: number): number[] => rows[index]!;
  const factors = factorsFrom(field, used.map(rowAt), targets.map(rowAt));
  const bodyBytes = bodies[used[0]!]!.length;
  const sliceBytes = sliceBytesOf(bodyBytes, k, w);

  for (let run = 0; run < bodyBytes; run += w * sliceBytes) {
    const sliceOf = (body: number, slice: number): Uint8Array =>
      bodies[body]!.subarray(run + slice * sliceBytes, run + (slice + 1) * sliceBytes);
    for (const [row, target] of targets.entries()) {
      for (let slice = 0; slice < w; slice++) {
        const [first, ...others] = used.flatMap((source, column) =>
          [0, 1, 2, 3]
            .filter((power) => power < w && (field.times(factors[row]![column]!, 1 << power) >> slice) & 1)
            .map((power) => sliceOf(source, power)),
        );
        const sum = sliceOf(target, slice);
        sum.set(first!);
        for (const other of others) xorInto(sum, other);
      }
    }
  }
}
