import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseConfig, warningsIn } from '../../src/config/config.js';
import { checkIsStrict } from '../../src/jobs/shell.js';
import { ownerWithSource } from '../support/backups.js';
import { recordingCall } from '../support/grid.js';
import { userWithFolders } from '../support/ready-user.js';
import { filesBelow, noise } from '../support/scratch.js';

async function contentOf(owner, path) {
  const call = recordingCall();
  await owner.call('cat', { path }, call);
  return String(Buffer.concat(call.written));
}

async function setJob(owner, lines) {
  writeFileSync(
    owner.paths.config,
    `${readFileSync(owner.paths.config, 'utf8').split('[job.db]')[0]}\n[job.db]\n${lines}`,
  );
  await owner.node.reloadConfig();
}

test("a job's streams are stored beside its files, and one that fails keeps its last good version", async () => {
  const { owner, source } = await ownerWithSource({ a: 'a' });
  const run = async (first, second) => {
    await setJob(owner, `paths = ["${source}"]\nstreams = { "one.sql" = "${first}", two = ${second} }`);
    return owner.call('jobRun', { name: 'db' });
  };
  expect(await run('echo 1 | cat', '["echo", "$not | a shell"]')).toMatchObject({ outcome: 'ok' });
  expect([await contentOf(owner, '/one.sql'), await contentOf(owner, '/two')]).toEqual(['1\n', '$not | a shell\n']);
  for (const broken of [
    '(echo half; exit 4) | cat',
    'false; echo rest',
    'echo $(false) rest',
    'true',
    'echo half; kill -9 $$',
    'no-such-dump',
  ]) {
    expect(await run(broken, '"date +%N"'), broken).toMatchObject({ message: expect.stringContaining('one.sql') });
    expect((await owner.call('status')).verdict.reasons.map(({ code }) => code).join()).toContain('job-');
    expect(await contentOf(owner, '/one.sql')).toBe('1\n');
  }
  expect((await owner.call('sources')).slice(-2).map(({ state }) => state)).toEqual(['partial', 'ok']);
  expect(await contentOf(owner, '/two')).toMatch(/^\d+\n$/);
});

test('a stream that falls silent is ended', async () => {
  const { owner } = await ownerWithSource();
  await setJob(owner, 'hook_timeout = "200ms"\nstreams = ["db = echo start; exec sleep 600"]');
  expect(await owner.call('jobRun', { name: 'db' })).toMatchObject({
    outcome: 'failed',
    message: expect.stringContaining('wrote nothing for'),
  });
  expect(await owner.call('snapshots')).toEqual([]);
});

test.for([
  ['streams = ["no command"]', /needs a name and a command/],
  ['streams = { "a/b" = "x" }', /without a slash/],
  ['streams = ["a = x", "a = y"]', /Two streams/],
  ['streams = ["a = cd x && dump; echo end"]', /pass unnoticed/],
  ['streams = ["a = (cd x && dump\\necho end) | gzip"]', /pass unnoticed/],
])('%s is refused', ([line, message]) => {
  expect(() => parseConfig(`[job.db]\n${line}`, 'config')).toThrow(message);
});

test.for([
  'a && b && c;',
  'a; b && c',
  'a && { b; c; }',
  'a && b || exit 1; c',
  'if a && b; then c; fi',
  "a &&\n b 'c; d'",
])('the line %j hides no failure', (line) => expect(() => checkIsStrict(line)).not.toThrow());

test('a name with a dot needs no quotes', () => {
  const { jobs } = parseConfig('[job.db.streams]\ndump.sql.gz = "dump | gzip"', 'config');
  expect(jobs.at(-1).streams).toEqual([{ name: 'dump.sql.gz', command: 'dump | gzip' }]);
});

test.for([
  ['before = "dump | gzip > f"', /has a pipe.*streams/],
  ['before = [["sh", "-c", "dump | gzip > f"]]', /has a pipe/],
  ['schedule = "daily"', /runs every hour.*"daily at 2:05"/],
  ['schedule = "weekly"', /runs every hour.*"sun at 2:05"/],
  ['schedule = "monthly at 3:00"', /runs every day.*"on 1 at 3:00"/],
  ['exclude = "$HOME/x"', /not understood/],
  ['before = "a || b \'|\'"\nschedule = ["daily at 2:05", "hourly", "sun at 1:00"]', /^$/],
])('the config check says of %s what may not be meant', ([line, warning]) => {
  expect(warningsIn(parseConfig(`[job.db]\npaths = "/a"\n${line}`, 'config')).join()).toMatch(warning);
});

test('a dump that has shrunk pins the one before, and a date in its name gets a hint', async () => {
  const { owner } = await ownerWithSource();
  const store = (stdin, bytes) => owner.call('backup', { stdin }, recordingCall({ input: () => [bytes] }));
  const { snapshot, notices } = await store('db.sql', noise(2 ** 20));
  expect(notices).toEqual([]);
  expect((await store('db.sql', noise(300))).pinned).toEqual({ snapshot, reason: expect.stringContaining('shrunk') });
  expect((await store('db-2030-01-31.sql', noise(300))).notices).toEqual([expect.stringContaining('never pruned')]);
});

test.for(['alone', 'through the daemon'])('--from-command stores only what a whole line wrote: %s', async (how) => {
  const { user } = await userWithFolders();
  if (how !== 'alone') await user.start();
  const store = (line) => user.run('backup', '--stdin', 'db.sql', '--from-command', line);
  expect((await store('seq 100000 | tac')).code).toBe(0);
  const failed = await store('(seq 300000; echo "no connection" >&2; exit 7) | cat');
  expect(failed).toMatchObject({ code: 1, stderr: expect.stringMatching(/no connection[^]*7.*nothing was stored/) });
  expect(await user.json('snapshots')).toMatchObject([{ bytes: 588_895 }]);
  expect(filesBelow(user.dir).filter((path) => path.includes('db.sql'))).toEqual([]);
  expect((await user.run('cat', 'db.sql')).stdout).toMatch(/^100000\n99999\n/);
  expect(await user.run('restore', '--in-place')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('dibs cat'),
  });
  expect(await user.json('restore', '--to', join(user.dir, '../out'))).toMatchObject({ restored: 1 });
});
