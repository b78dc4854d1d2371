import { expect, test } from 'vitest';
import { diskOn } from './disk.js';
import { Drive } from './drive.js';
import { SeededRandom } from './seeded-random.js';

/** Every state that a power cut can leave after `work`, or after only so many of its stages. */
async function statesAfter(work, look, stages = Infinity) {
  const states = new Set();
  for (let seed = 0; seed < 500; seed++) {
    const drive = new Drive();
    let left = stages;
    const later = async (stage) => (left-- > 0 ? stage() : undefined);
    await work(diskOn(drive, '/top', later, () => undefined));
    drive.cutPower(new SeededRandom(seed));
    states.add(look(drive));
  }
  return [...states].sort();
}

const names = (drive) => [...drive.filesBelow('').keys()].join().replace(/writing-.*/, 'writing');
const write = (disk) => disk.write('/top/a', [Buffer.from('text')]);

test('a write is safe only once it has returned', async () => {
  expect(await statesAfter(write, names, 2)).toEqual(['', '/.writing', '/a']);
  expect(await statesAfter(write, names)).toEqual(['/a']);
});

test('a power cut may undo a rename or a removal, until the folder is synced', async () => {
  const rename = (disk) => write(disk).then(() => disk.rename('/top/a', '/top/b'));
  expect(await statesAfter(rename, names)).toEqual(['/a', '/b']);
  expect(await statesAfter((disk) => rename(disk).then(() => disk.syncFolder('/top')), names)).toEqual(['/b']);
  expect(await statesAfter((disk) => write(disk).then(() => disk.remove('/top/a')), names)).toEqual(['', '/a']);
});

test('a database keeps what was synced, and some of what followed, now and then with a hole', async () => {
  const work = async (disk) => {
    const values = await disk.openKeyValues('/top/db');
    for (const key of 'abcd') await values.write([{ type: 'put', key, value: Buffer.of(0) }], key === 'b');
  };
  const keys = (drive) => [...drive.at('db').keyValues.values.keys()].join('');
  expect(await statesAfter(work, keys)).toEqual(['ab', 'abc', 'abcd', 'abd', 'b', 'bc', 'bcd']);
});
