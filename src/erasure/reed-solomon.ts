import { createRequire } from 'node:module';
import { type Code, MAX_PARITY } from './shard.js';

interface Binding {
  create(k: number, m: number): Buffer;
  encode(
    context: Buffer,
    sources: number,
    targets: number,
    ...rest: [data: Buffer, at: number, size: number, parity: Buffer, at: number, size: number, (error?: Error) => void]
  ): void;
}

const binding = createRequire(import.meta.url)('@ronomon/reed-solomon') as Binding;

const bitsOf = (indexes: readonly number[]): number => indexes.reduce((bits, index) => bits | (1 << index), 0);

/**
 * Fills in the `targets` from the `sources`. `bodies` is k + m bodies of equal size, side by side.
 * The binding ends the process on a bad argument, so all are checked here.
 */
export async function fillBodies(
  { k, m }: Code,
  bodies: Buffer,
  sources: readonly number[],
  targets: readonly number[],
): Promise<void> {
  if (targets.length === 0) return;
  const size = bodies.length / (k + m);
  const all = [...sources, ...targets];
  const valid =
    k >= 1 &&
    k <= 24 &&
    m >= 1 &&
    m <= MAX_PARITY &&
    size > 0 &&
    size % 8 === 0 &&
    sources.length >= k &&
    new Set(all).size === all.length &&
    all.every((index) => Number.isInteger(index) && index >= 0 && index < k + m);
  if (!valid) throw new RangeError(`Cannot code ${k}+${m} over ${bodies.length} bytes from ${sources.join()}`);
  // With one data shard, every shard is a plain copy of it.
  if (k === 1) {
    for (const target of targets) bodies.copyWithin(target * size, sources[0]! * size, (sources[0]! + 1) * size);
    return;
  }
  await new Promise<void>((resolve, reject) => {
    const done = (error?: Error): void => (error ? reject(error) : resolve());
    const context = binding.create(k, m);
    binding.encode(context, bitsOf(sources), bitsOf(targets), bodies, 0, k * size, bodies, k * size, m * size, done);
  });
}
