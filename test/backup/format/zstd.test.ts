import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nativeZstd, wasmZstd } from '../../../src/backup/format/zstd-codecs.js';
import { compressBound, decompressInto } from '../../../src/backup/format/zstd.js';
import { FormatError } from '../../../src/base/errors.js';
import { LIMITS } from '../../../src/base/limits.js';
import { noise } from '../../support/scratch.js';
import { needModule } from '../../support/tools.js';

const CODECS = { native: nativeZstd(), wasm: wasmZstd() };

function frameOf(codec, raw, level = 3) {
  const room = Buffer.alloc(compressBound(raw.length));
  return room.subarray(0, codec.compress(room, raw, level));
}

/** What a frame gives, or 'refused'. */
function read(codec, frame, bytes) {
  const target = Buffer.alloc(bytes);
  try {
    decompressInto(target, frame, codec);
    return target.toString('base64');
  } catch (error) {
    expect(error).toBeInstanceOf(FormatError);
    return 'refused';
  }
}

const contents = fc
  .array(fc.tuple(fc.nat(3000), fc.nat(5), fc.integer({ min: 1, max: 20 })), { maxLength: 8 })
  .map((parts) => Buffer.concat(parts.flatMap(([bytes, seed, times]) => Array(times).fill(noise(bytes, seed)))));

test("each codec reads the other's frames, at every level", (context) => {
  needModule(context, 'zstd-napi');
  const levels = fc.oneof(fc.constant(-100_000), fc.integer({ min: 1, max: 19 }));
  const property = fc.property(contents, levels, (raw, level) => {
    for (const writer of Object.values(CODECS))
      for (const reader of Object.values(CODECS))
        expect(read(reader, frameOf(writer, raw, level), raw.length)).toBe(raw.toString('base64'));
  });
  fc.assert(property, { seed: 19, numRuns: 60, unbiased: true });
});

test('the largest frame fits its bound, even if it does not compress', () => {
  const raw = noise(LIMITS.frameBytes);
  for (const codec of Object.values(CODECS).filter(Boolean))
    expect(read(CODECS.wasm, frameOf(codec, raw), raw.length) === raw.toString('base64')).toBe(true);
});

test.for(Object.keys(CODECS))('%s refuses a bomb, and a frame that is cut or short', (name, context) => {
  if (name === 'native') needModule(context, 'zstd-napi');
  const codec = CODECS[name];
  // Each block of four bytes stands for 128 KiB of zeros. The first header claims 1.5 GiB, and the second says nothing.
  const blocks = Buffer.from(`${'02001000'.repeat(12_287)}03001000`, 'hex');
  for (const header of ['28b52ffd805000000060', '28b52ffd0050']) {
    const before = process.memoryUsage().external;
    expect(read(codec, Buffer.concat([Buffer.from(header, 'hex'), blocks]), 200_000)).toBe('refused');
    expect(process.memoryUsage().external - before).toBeLessThan(2 ** 26);
  }
  const raw = Buffer.concat(Array(5).fill(noise(100)));
  const frame = frameOf(codec, raw);
  for (let length = 0; length < frame.length; length++)
    expect(read(codec, frame.subarray(0, length), raw.length)).toBe('refused');
  for (const bytes of [raw.length - 1, raw.length + 1]) expect(read(codec, frame, bytes)).toBe('refused');
  expect(read(codec, frame, raw.length)).toBe(raw.toString('base64'));
});

test('WebAssembly survives damaged frames, and is whole afterwards', () => {
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.property(contents, changes, (raw, bytes) => {
    const frame = frameOf(CODECS.wasm, raw);
    const damaged = Buffer.from(frame);
    for (const [at, byte] of bytes) damaged[at % Math.min(damaged.length, 60)] = byte;
    read(CODECS.wasm, damaged, raw.length);
    expect(read(CODECS.wasm, frame, raw.length)).toBe(raw.toString('base64'));
  });
  fc.assert(property, { seed: 20, numRuns: 200 });
});
