import { optionalModule } from '../platform/native-modules.js';
import { fillPortably } from './portable-parity.js';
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

const bitsOf = (indexes: readonly number[]): number => indexes.reduce((bits, index) => bits | (1 << index), 0);

/**
 * Fills in the `targets` from the `sources`. `data` is k bodies of equal size, side by side, and `parity` m more.
 * The binding ends the process on a bad argument, so all are checked here.
 */
export async function fillBodies(
  { k, m }: Code,
  { data, parity }: { data: Buffer; parity: Buffer },
  sources: readonly number[],
  targets: readonly number[],
): Promise<void> {
  if (targets.length === 0) return;
  const size = data.length / k;
  const all = [...sources, ...targets];
  const valid =
    k >= 1 &&
    k <= 24 &&
    m >= 1 &&
    m <= MAX_PARITY &&
    size > 0 &&
    size % 8 === 0 &&
    parity.length === m * size &&
    sources.length >= k &&
    new Set(all).size === all.length &&
    all.every((index) => Number.isInteger(index) && index >= 0 && index < k + m);
  if (!valid) throw new RangeError(`Cannot code ${k}+${m} over ${data.length} bytes from ${sources.join()}`);
  const bodies = Array.from({ length: k + m }, (_, index) =>
    index < k
      ? data.subarray(index * size, (index + 1) * size)
      : parity.subarray((index - k) * size, (index - k + 1) * size),
  );
  // With one data shard, every shard is a plain copy of it.
  if (k === 1) {
    for (const target of targets) bodies[target]!.set(bodies[sources[0]!]!);
    return;
  }
  const binding = optionalModule<Binding>('@ronomon/reed-solomon');
  if (!binding) return fillPortably({ k, m }, bodies, sources, targets);
  await new Promise<void>((resolve, reject) => {
    const done = (error?: Error): void => (error ? reject(error) : resolve());
    const context = binding.create(k, m);
    binding.encode(context, bitsOf(sources), bitsOf(targets), data, 0, data.length, parity, 0, parity.length, done);
  });
}
