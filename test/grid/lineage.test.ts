import { expect, test } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { systemRandom } from '../../src/base/random.js';
import { descendsFrom, lineageAfter, lineageSchema } from '../../src/grid/lineage.js';
import { isOwnRoot } from '../../src/grid/own-roots.js';

const after = (...roots) => lineageAfter(roots, systemRandom);

test('a writer descends from the roots of earlier writers up to where each was succeeded', () => {
  const first = after();
  const second = after({ seq: 10, writer: first });
  const third = after({ seq: 20, writer: second });
  const descends = (writer, seq) => descendsFrom(third, { writer, seq });
  expect([descends(first, 10), descends(second, 20)]).toEqual([true, true]);
  expect([descends(first, 11), descends(second, 21), descends(after(), 1)]).toEqual([false, false, false]);
  expect(third.unnamedSeq).toBe(-1);
});

test('a root vouches for nothing above its own number', () => {
  const boastful = { id: 'a'.repeat(16), former: [['b'.repeat(16), 999]], unnamedSeq: 999 };
  expect(after({ seq: 5, writer: boastful })).toMatchObject({
    unnamedSeq: 5,
    former: [
      [expect.anything(), 5],
      [expect.anything(), 5],
    ],
  });
});

test('writers that no longer fit the list are judged by number', () => {
  let writer = after();
  for (let seq = 1; seq <= LIMITS.formerWriters + 3; seq++) writer = after({ seq, writer });
  expect(lineageSchema.parse(writer).former).toHaveLength(LIMITS.formerWriters);
  expect(writer.unnamedSeq).toBe(3);
});

test('a forgotten root of the first release is ours only as far as the cache saw that holder go', () => {
  const writer = { written: [{ seq: 300, id: 'a' }], replacedSeq: -1 };
  const isOwn = (seq, cachedSeq) => isOwnRoot(writer, { seq, id: 'b' }, { id: 'usb', cachedSeq });
  expect([isOwn(10, 10), isOwn(9, 10), isOwn(10, -1)]).toEqual([true, true, true]);
  expect([isOwn(11, 10), isOwn(300, 300), isOwn(301, -1)]).toEqual([false, false, false]);

  // A take-over clears the cache's numbers first. If it is cut short, the next must still see the other copy's root.
  const inConflict = { ...writer, conflict: { seq: 11 } };
  expect(isOwnRoot(inConflict, { seq: 11, id: 'b' }, { id: 'usb', cachedSeq: -1 })).toBe(false);
});

test('what the first release wrote after a downgrade is judged by number, whatever lineage is left in the file', () => {
  const lineage = { ...after(), throughSeq: 5 };
  const isOwn = (replacedSeq) =>
    isOwnRoot({ written: [], replacedSeq, lineage }, { seq: 4, id: 'b' }, { id: 'usb', cachedSeq: -1 });
  expect([isOwn(5), isOwn(9)]).toEqual([false, true]);
});
