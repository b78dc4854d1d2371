import { expect, test } from 'vitest';
import { forEachAtOnce, Semaphore, yieldToEventLoop } from '../../src/base/concurrency.js';

test('a wait that is aborted gives up its turn, and loses no place', async () => {
  const lock = new Semaphore();
  await lock.acquire();
  const controller = new AbortController();
  const waiting = lock.acquire(controller.signal);
  controller.abort(new Error('enough'));
  lock.release();
  await expect(waiting).rejects.toThrow('enough');
  expect(await lock.run(async () => 'free')).toBe('free');
});

test('after a failure no more work starts, and what runs is waited for', async () => {
  const finished = [];
  const run = forEachAtOnce([1, 2, 3, 4], 2, async (item) => {
    if (item === 2) throw new Error('two');
    await yieldToEventLoop();
    finished.push(item);
  });
  await expect(run).rejects.toThrow('two');
  expect(finished).toEqual([1]);
});
