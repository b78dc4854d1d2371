import { expect, test } from 'vitest';
import { deferred } from '../../src/base/waiting.js';
import { noise } from '../support/scratch.js';
import { backedUp, KEEP_ONE, never } from '../support/upkeep.js';

test('a prune shows how far it is, and status shows that it runs', async () => {
  const { owner } = await backedUp(2, { owner: { settings: KEEP_ONE }, files: { 'photo.raw': noise(300_000, 1) } });
  owner.write({ 'photo.raw': noise(300_000, 2) });
  await owner.call('backup');
  // A restore that is still reading keeps the prune from ending.
  const [reader, waiting] = [deferred(), deferred()];
  void owner.node.repository.keepingPacks(() => reader.promise);
  const steps = [];
  const call = { signal: never, progress: (step) => steps.push(step), notice: () => waiting.resolve() };
  const pruning = owner.call('prune', {}, call);
  await waiting.promise;
  expect((await owner.call('status')).pruning).toBe(true);
  reader.resolve();
  await pruning;
  expect((await owner.call('status')).pruning).toBe(false);
  expect(steps.map(({ label, done, total }) => `${label}: ${done} of ${total}`).slice(0, 3)).toEqual([
    'Finding what is still needed: 0 of 4',
    'Finding what is still needed: 4 of 4',
    'Freeing space: 0 of 2',
  ]);
});
