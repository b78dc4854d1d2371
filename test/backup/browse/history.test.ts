import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseDate } from '../../../src/base/dates.js';
import { shell } from '../../support/file-kinds.js';
import { gridOf, recordingCall } from '../../support/grid.js';
import { writeTree } from '../../support/scratch.js';

const DAY = 86_400_000;
const pathsOf = (items) => items.map(({ path }) => path);

/** Four days in the life of the watched folder. */
async function fourDays() {
  const { grid, owner, holders } = await gridOf(2);
  const days = [];
  for (const script of [
    'mkdir docs; echo one > docs/Report.txt; echo old > old.txt; echo x > mode',
    'rm old.txt; echo new > new.txt; chmod 600 mode; touch docs/Report.txt',
    'echo three > docs/Report.txt',
    'rm docs/Report.txt',
  ]) {
    shell(owner.paths.watched, script);
    days.push({ id: (await owner.call('backup')).snapshot, at: grid.clock.now() });
    grid.skip(DAY);
  }
  return { grid, owner, holders, days };
}

test('ls, find, history and diff work with every peer offline', async () => {
  const { owner, holders, days } = await fourDays();
  for (const machine of [owner, ...holders]) await machine.stop();
  await owner.start();

  expect(pathsOf(await owner.list('ls'))).toEqual(['', '/docs', '/mode', '/new.txt'].map((end) => `autoBackup${end}`));
  for (const query of [{ at: days[0].at }, { snapshot: days[0].id.slice(0, 6) }])
    expect(await owner.list('ls', { ...query, path: 'docs' })).toMatchObject([{ size: 4, type: 'file' }]);
  await expect(owner.list('ls', { at: days[0].at - DAY })).rejects.toThrow(/no snapshot from .* or before/);

  expect(await owner.list('find', { pattern: 'report' })).toMatchObject([{ snapshot: days[2].id }]);
  expect(pathsOf(await owner.list('find', { pattern: '*.txt', at: days[1].at }))).toEqual([
    'autoBackup/docs/Report.txt',
    'autoBackup/new.txt',
  ]);

  expect(await owner.call('history', { path: 'docs/Report.txt' })).toMatchObject([
    { snapshot: days[0].id, size: 4 },
    { snapshot: days[2].id, size: 6 },
    { snapshot: days[3].id, removed: true },
  ]);
  expect(await owner.call('history', { path: 'docs/Report.txt', at: days[1].at })).toHaveLength(1);

  expect(await owner.list('diff', { snapshot: days[0].id, other: days[1].id })).toMatchObject([
    { path: 'autoBackup/docs/Report.txt', change: 'metadata' },
    { path: 'autoBackup/mode', change: 'metadata' },
    { path: 'autoBackup/new.txt', change: 'added' },
    { path: 'autoBackup/old.txt', change: 'removed' },
  ]);
  await expect(owner.call('cat', { path: 'new.txt' })).rejects.toThrow(/Too few holders answer/);
});

test('cat takes a path as the snapshot, the disk or the current folder has it', async () => {
  const { owner, days } = await fourDays();
  const cwd = join(owner.paths.watched, 'docs');
  for (const path of ['autoBackup/docs/Report.txt', 'docs/Report.txt', join(cwd, 'Report.txt'), 'Report.txt']) {
    const call = recordingCall();
    await owner.call('cat', { path, cwd, at: days[1].at }, call);
    expect(call.written.join('')).toBe('one\n');
  }
  expect(pathsOf(await owner.list('ls', { path: '.', cwd, at: days[1].at }))).toEqual(['autoBackup/docs/Report.txt']);
  await expect(owner.call('cat', { path: 'docs' })).rejects.toThrow(/is a folder/);
  await expect(owner.call('cat', { path: 'old.txt' })).rejects.toThrow(/dibs history/);
});

test('a later backup of other sources does not hide these', async () => {
  const { grid, owner, days } = await fourDays();
  await owner.call('backup', { paths: [writeTree(grid.newFolder(), { unrelated: 'x' })] });
  expect(await owner.list('diff', { snapshot: days[2].id })).toMatchObject([{ change: 'removed' }]);
  const { files } = await owner.restore({ patterns: ['new.txt'] });
  expect(fs.readFileSync(join(files, 'new.txt'), 'utf8')).toBe('new\n');

  const call = recordingCall();
  await owner.call('restore', { to: grid.newFolder() }, call);
  expect(call.notices).toEqual([expect.stringMatching(/Other sources have snapshots of their own/)]);
});

test.for([
  ['2026-03-01', '2026-03-01T23:59:59.999'],
  [' 2026/3/1  14:00 ', '2026-03-01T14:00:59.999'],
  ['2026-03-01T14:00:05.25+01:00', '2026-03-01T13:00:05.250Z'],
  ['Yesterday', '2026-03-09T23:59:59.999'],
  ['yesterday 9:30', '2026-03-09T09:30:59.999'],
  ['3h ago', '2026-03-10T09:00'],
  ['last Tuesday', '2026-03-03T23:59:59.999'],
  ['fri', '2026-03-06T23:59:59.999'],
])('at noon on Tuesday 10 March 2026, "%s" is %s', ([text, instant]) => {
  expect(parseDate(text, new Date('2026-03-10T12:00').getTime())).toBe(new Date(instant).getTime());
});

test.for(['2026-02-30', '01/02/2026', '2026-03-01 25:00', 'soon', ''])('"%s" is not a date', (text) => {
  expect(() => parseDate(text, 0)).toThrow(/is not a date/);
});
