import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/base/clock.js';
import { systemDisk } from '../../../src/base/disk.js';
import { RootFiles, surplusRoots } from '../../../src/peer/store/root-files.js';
import { scratch } from '../../support/scratch.js';

const DELAY = 14 * DAY;

/** A holder's roots, thinned after each arrival. */
function shelfWith(roomBytes) {
  let [roots, seq] = [[], 0];
  const thin = (now) => {
    const surplus = new Set(surplusRoots(roots, now, DELAY, roomBytes));
    roots = roots.filter((root) => !surplus.has(root));
    return roots.map((root) => root.seq);
  };
  const add = (receivedAt, bytes = 3000) => {
    roots.unshift({ seq: ++seq, id: String(seq), receivedAt, bytes });
    return thin(receivedAt);
  };
  return { add, thin };
}

test('a root stays for the delay after it was replaced, and the newest for ever', () => {
  const { add, thin } = shelfWith(1e9);
  add(0);
  add(100 * DAY);
  expect(thin(114 * DAY - 1)).toEqual([2, 1]);
  expect(thin(114 * DAY)).toEqual([2]);
  expect(thin(10_000 * DAY)).toEqual([2]);
});

test('a flood is thinned, and the root before it stays, even one of the same hour', () => {
  const { add, thin } = shelfWith(1e9);
  add(5 * MINUTE);
  for (let at = 0; at < 600; at++) add(30 * MINUTE + at * 100);
  expect(thin(HOUR).length).toBeLessThan(260);
  for (let minute = 0; minute < 400; minute++) add(2 * DAY + minute * MINUTE);
  expect(thin(2 * DAY + 400 * MINUTE)).toContain(1);
});

test('the last root of each minute stays for a day, and of each hour after that', () => {
  const { add, thin } = shelfWith(1e9);
  for (let seq = 1; seq <= 1200; seq++) add((seq - 1) * 20 * SECOND);
  const every = (step) => Array.from({ length: Math.floor(1200 / step) }, (_, at) => (at + 1) * step);
  expect(thin(DAY)).toEqual(expect.arrayContaining(every(3)));
  const later = thin(3 * DAY);
  expect(later).toEqual(expect.arrayContaining(every(180)));
  expect(later.length).toBeLessThan(270);
});

test('one root that takes all the room does not push the history out', () => {
  const { add } = shelfWith(2_000_000);
  add(0);
  add(HOUR);
  expect(add(2 * HOUR, 2_000_000)).toEqual([3, 2, 1]);
});

test('large roots that each stand for long push out each other, and not a small one', () => {
  const { add } = shelfWith(2_000_000);
  add(0);
  let kept = [];
  for (let hour = 0; hour < 48; hour++) kept = add(10 * MINUTE + hour * HOUR, 499_500);
  expect(kept).toContain(1);
  expect(kept.length).toBeLessThanOrEqual(5);
});

test('roots and their dates are read back from the folder, and thinning removes the files', async () => {
  const folder = scratch();
  const shelf = new RootFiles(folder, systemDisk);
  for (const seq of [9, 10]) await shelf.add({ seq, id: String(seq).padStart(32, '0') }, Buffer.from(`r${seq}`), seq);
  const reopened = new RootFiles(folder, systemDisk);
  await reopened.rescan();
  expect(reopened.roots).toEqual(shelf.roots);
  await reopened.thin(10 + DELAY, DELAY, 1e9);
  await shelf.rescan();
  expect(shelf.roots.map(({ seq }) => seq)).toEqual([10]);
  expect(String(await shelf.read(shelf.roots[0].id))).toBe('r10');
});
