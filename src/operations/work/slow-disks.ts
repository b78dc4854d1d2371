import { type RawPath, textOf } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import type { Call } from '../call.js';

/** Runs `work`, and meanwhile names each path whose disk keeps dibs waiting. Otherwise the command would seem to hang. */
export async function tellingOfSlowDisks<T>(
  workers: Workers,
  call: Pick<Call, 'notice'>,
  work: () => Promise<T>,
): Promise<T> {
  const told = new Set<RawPath>();
  const stopListening = workers.onSlowPath?.((path) => {
    if (!told.has(path)) call.notice(`Waiting for the disk of ${textOf(path)}, which is slow to answer.`);
    told.add(path);
  });
  try {
    return await work();
  } finally {
    stopListening?.();
  }
}
