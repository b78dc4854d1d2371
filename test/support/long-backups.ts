import { onTestFinished } from 'vitest';
import { Interrupted } from '../../src/base/errors.js';
import { LIMITS } from '../../src/base/limits.js';
import { deferred } from '../../src/base/waiting.js';
import { patch } from '../simulation/steady-process.js';
import { recordingCall } from './grid.js';
import { noise } from './scratch.js';

export const PHOTO_BYTES = 20_000;
export const PHOTOS = Object.fromEntries(
  Array.from({ length: 30 }, (_, index) => [`photos/${100 + index}.jpg`, noise(PHOTO_BYTES, `photo ${index}`)]),
);

/** For this test, each file is read by itself and fills a pack, so that a few small ones make a long backup. */
export function useSmallPacks() {
  onTestFinished(patch(LIMITS, { fullPackBytes: 10_000, filesInRead: 1 }));
}

/** Calls `onRead` before each read of the user's files, with the number of the read, and waits for it. */
export function watchReads({ env }, onRead) {
  const { workers } = env;
  let reads = 0;
  const run = async (task, input) => {
    if (['readSmallFiles', 'readRange'].includes(task.name)) await onRead(++reads, input);
    return workers.run(task, input);
  };
  env.workers = { ...workers, run };
  return () => void (env.workers = workers);
}

/** Holds up every read of the photos after the first `count`, as a slow line would, until `release`. */
export function holdPhotosAfter(machine, count) {
  const [reached, released] = [deferred(), deferred()];
  let photos = 0;
  const unwatch = watchReads(machine, (_, { paths }) => {
    if (!paths?.[0].includes('/photos/') || ++photos <= count) return;
    reached.resolve(undefined);
    return released.promise;
  });
  const release = () => {
    unwatch();
    released.resolve(undefined);
  };
  onTestFinished(release);
  return { reached: reached.promise, release };
}

/** Runs a backup, and cancels it at that read. Returns its error. */
export async function cancelledAt(owner, read, params = {}) {
  const controller = new AbortController();
  const unwatch = watchReads(owner, (number) => number === read && controller.abort(new Interrupted()));
  const call = recordingCall({ signal: controller.signal });
  const error = await owner.call('backup', params, call).then(
    () => undefined,
    (thrown) => thrown,
  );
  unwatch();
  return error;
}

export const backupsOf = async (owner) => (await owner.call('status')).backups;
