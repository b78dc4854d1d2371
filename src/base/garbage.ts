import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MiB } from './bytes.js';

const GROWTH_BYTES = 32 * MiB;

let collect: (() => void) | undefined;
let lowestBytes = Infinity;

/**
 * Frees dropped buffers once enough have piled up in this thread. V8 goes by the size of its own heap, which is
 * small here, and would let each thread keep well over a hundred megabytes of them.
 */
export function freeDroppedBuffers(): void {
  const bytes = getHeapStatistics().external_memory;
  lowestBytes = Math.min(lowestBytes, bytes);
  if (bytes - lowestBytes < GROWTH_BYTES) return;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
  lowestBytes = Infinity;
}
