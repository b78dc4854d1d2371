import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../src/base/clock.js';
import { ConfigDraft } from '../../../src/config/import-config.js';
import { importBacula } from '../../../src/jobs/import/bacula.js';
import { imported, oneJob } from '../../support/bacula.js';
import { gridOf } from '../../support/grid.js';
import { User } from '../../support/processes.js';
import { SAVED_FORMS } from '../../support/saved-forms.js';
import { hashTree, scratch, writeTree } from '../../support/scratch.js';

const CONF = readFileSync(new URL('../../fixtures/bacula/bacula-dir.conf', import.meta.url), 'utf8');
const lineWith = (text) => CONF.split('\n').findIndex((line) => line.includes(text)) + 1;

test("one client's jobs are carried over with their JobDefs, schedules, commands and units", async () => {
  const { config, leftOut, changed } = await imported(CONF, { client: 'web', before: '# mine\n' });
  const [, web, check, tidy, ...others] = config.jobs;
  expect(web).toMatchObject({
    name: 'Web-Nightly',
    enabled: true,
    paths: ['/etc', '/srv/café sites'],
    compression: 4,
    priority: 12,
    maxRunMs: 90 * MINUTE,
    maxStartDelayMs: 2 * HOUR,
    maxFullIntervalMs: 30 * DAY,
    retries: 3,
    retryIntervalMs: 10 * MINUTE,
    keep: { withinMs: 365 * DAY },
    before: [['/usr/local/bin/dump-site', 'two words', '{level}']],
    after: [
      ['sh', '-c', 'rm -f /tmp/dump; echo 100%'],
      ['/usr/bin/logger', 'done', '{job}', '{bytes}'],
    ],
    afterFailure: [['sh', '-c', 'rm -f /tmp/dump; echo 100%']],
    schedules: [
      { text: 'full 1st sun at 2:05', level: 'full' },
      { text: 'differential 2nd-5th sun at 2:05', level: 'differential' },
      { text: 'mon-sat at 11:05pm', level: 'incremental' },
    ],
  });
  expect(web.bandwidth(0)).toBe(512_000);
  expect(check).toMatchObject({ task: 'verify', level: 'disk', verifyJob: 'Web-Nightly' });
  expect(tidy).toMatchObject({ task: 'prune', schedules: { length: 3 } });
  expect(others).toEqual([]);
  expect(config.text).toMatch(/^# mine$/m);
  expect(config.settings).toMatchObject({
    'notify.email.to': ['admin@example.org'],
    'notify.email.server': { port: 2525 },
  });
  expect([...leftOut, ...changed].filter(({ matters }) => matters)).toEqual([]);
  for (const [text, directive, reason] of [
    ['director-secret', 'Director > Password', 'passwords are never copied'],
    ['DirAddresses', 'Director > DirAddresses > ip > port', 'no Director'],
    ['Write Bootstrap', 'job > Write Bootstrap', 'recovery kit'],
    ['Pool=Monthly', 'Schedule > Run', 'Pool= is left out'],
    ['dump-db', 'Job > RunBeforeJob', 'another client'],
    ['RestoreFiles', 'Job > Where', 'dibs restore'],
    ['Name = Dumps', 'FileSet > Include > File', 'no imported job'],
    ['Name = Daily', 'Pool > Maximum Volume Bytes', 'peers and folders'],
  ])
    expect(leftOut).toContainEqual(
      expect.objectContaining({ line: lineWith(text), directive, reason: expect.stringContaining(reason) }),
    );
});

test('an unknown directive is reported wherever it stands', async () => {
  const places = [...CONF.matchAll(/\{/g)].map(({ index }) => index + 1);
  const text = places.reduceRight(
    (rest, at, number) => `${rest.slice(0, at)} Odd${number} = 1;${rest.slice(at)}`,
    CONF,
  );
  const { leftOut } = await imported(text);
  const reported = leftOut.flatMap(({ directive, line }) =>
    /Odd\d+$/.test(directive) ? [[Number(/\d+$/.exec(directive)), line]] : [],
  );
  expect(reported).toEqual(places.map((at, number) => [number, CONF.slice(0, at).split('\n').length]));
});

test('no password is copied or shown, and a job that lost a command or is for another machine does not run', async () => {
  const all = await imported(CONF);
  expect(JSON.stringify([all.config.text, all.jobs, all.leftOut, all.changed])).not.toContain('secret-');
  expect(all.jobs.map(({ settings }) => settings.enabled)).toEqual([false, false, false, false]);
  const { config, leftOut } = await imported(CONF, { client: 'DB.example.org' });
  expect(config.jobs[1]).toMatchObject({ name: 'Database', enabled: false, before: [], lists: ['/etc/dumps.list'] });
  expect(leftOut.filter(({ matters }) => matters).map(({ line }) => line)).toEqual([
    lineWith('dump-db'),
    lineWith('|find'),
  ]);
  await expect(imported(CONF, { client: 'mail' })).rejects.toThrow('Its jobs are for web-fd and db-fd');
});

test.for(Object.entries(SAVED_FORMS))('a config in %s gives the same jobs and the same lines', async ([, save]) => {
  const folder = scratch();
  const [{ config, ...clean }, { config: saved, ...report }] = [
    await imported(CONF, { folder }),
    await imported(save(CONF), { folder }),
  ];
  expect([saved.text, report]).toEqual([config.text, clean]);
});

test.for([
  ['mysqldump -uroot -phunter2 db', 'password'],
  ['env PGPASSWORD=hunter2 pg_dump', 'password'],
  ["sh -c 'echo %l'", 'pasted'],
  ['eject %v', 'nothing for %v'],
  ['', 'empty'],
])('the command "%s" is not carried over, and its job is not enabled', async ([command, reason]) => {
  const { config, leftOut } = await imported(oneJob('Include { File = /a }', `ClientRunBeforeJob = "${command}"`));
  expect(config.jobs[1]).toMatchObject({ enabled: false, before: [] });
  expect(leftOut).toMatchObject([{ line: 2, matters: true, reason: expect.stringContaining(reason) }]);
});

test('a second import changes nothing, and a job that was edited is never overwritten', async () => {
  const first = (await imported(CONF, { client: 'web' })).config.text;
  expect((await imported(CONF, { client: 'web', before: first })).config.text).toBe(first);
  const edited = first.replace('priority = 12', 'priority = 1');
  const { config, leftOut } = await imported(CONF, { client: 'web', before: edited });
  expect(config.text).toBe(edited);
  expect(leftOut.filter(({ matters }) => matters)).toMatchObject([{ reason: expect.stringContaining('already') }]);
});

test('an imported job runs its commands with their words as they were, and stores the right files', async () => {
  const { grid, owner } = await gridOf(1);
  const { folder } = grid;
  const user = new User('owner', folder);
  const source = writeTree(join(folder, 'my files'), {
    keep: 'k',
    'x.tmp': 't',
    'cache/c': 'c',
    'd.tmp/in': 'i',
    'out/o': 'o',
  });
  const conf = join(folder, 'bacula-dir.conf');
  const fileSet = `Include { Options { Exclude = yes; WildFile = "*.tmp"; WildDir = "*/cache" }; File = "${source}" }
    Exclude { File = "${source}/out" }`;
  const scripts = `RunScript { RunsWhen = Before; FailJobOnError = no; Command = "false $(id)" }
    ClientRunBeforeJob = "touch '${source}/$HOME;made'"
    ClientRunAfterJob = "touch ${folder}/$x-%l"`;
  writeFileSync(conf, `${oneJob(fileSet, scripts)}\n@|"touch ${folder}/ran"`);
  const before = readFileSync(join(user.dir, 'config.toml'), 'utf8');
  expect((await user.run('import', 'bacula', conf, '--dry-run')).stdout).toContain('[job.j]');
  expect(readFileSync(join(user.dir, 'config.toml'), 'utf8')).toBe(before);
  expect(await user.run('import', 'bacula', conf)).toMatchObject({
    code: 3,
    stdout: expect.stringContaining('line 10: @|'),
  });

  await owner.node.reloadConfig();
  expect(await owner.call('jobRun', { name: 'j' })).toMatchObject({ outcome: 'ok' });
  await owner.call('recoverFiles');
  expect(Object.keys(hashTree(join(user.dir, 'recovery', source)))).toEqual(['$HOME;made', 'd.tmp/in', 'keep']);
  expect([existsSync(join(folder, '$x-incremental')), existsSync(join(folder, 'ran'))]).toEqual([true, false]);
});

test.for([
  ['OneFS = no with FSType', 'Options { OneFS = no; FS Type = ext4 }\nFile = /', /by type/],
  ['Recurse = no', 'Options { Recurse = no }\nFile = /srv', /always entered/],
  ['ReadFifo', 'Options { ReadFifo = yes }\nFile = /srv', /pipes are not read/],
  ['a plugin', 'File = /srv\nPlugin = "bpipe:/db:dump:load"', /no plugins/],
  ['a path from a command', 'File = /srv\nFile = "|ls -d /home/*"', /cannot come from a command/],
])('a FileSet with %s would mean something else, so its job is not enabled', async ([, include, reason]) => {
  const { jobs, leftOut, changed } = await imported(oneJob(`Include {\n${include}\n}`));
  expect(jobs[0].settings.enabled).toBe(false);
  expect(leftOut).toContainEqual(expect.objectContaining({ matters: true, reason: expect.stringMatching(reason) }));
  expect(changed).toContainEqual(expect.objectContaining({ matters: true, directive: 'FileSet' }));
});

test('paths with commas between them are each backed up, and a comma in quotes is part of a name', async () => {
  const { jobs, changed } = await imported(
    oneJob('Include {\nOptions { FSType = ext4 }\nFile = /a, "/b c"\nFile = "/d, e"\n}'),
  );
  expect(jobs[0].settings.paths).toEqual(['/a', '/b c', '/d, e']);
  expect(jobs[0].settings.enabled).toBeUndefined();
  expect(changed).toMatchObject([{ matters: false, reason: expect.stringContaining('each of its paths') }]);
});

test("Bareos's folder is read, by its own name or by that of the folder above", async () => {
  const top = writeTree(scratch(), {
    'bareos-dir.d/job/home.conf': 'Job { Name = home; Type = Backup; FileSet = "All Homes" }',
    'bareos-dir.d/job/old.conf.example': 'not a config',
    'bareos-dir.d/fileset/All Homes.conf': 'FileSet { Name = "All Homes"; Include { File = /home } }',
    'bareos-dir.d/README': 'not a config',
  });
  const read = (path) => importBacula(path, undefined, new ConfigDraft('', 'config.toml'));
  for (const path of [top, join(top, 'bareos-dir.d')])
    expect((await read(path)).jobs).toMatchObject([{ name: 'home', settings: { paths: ['/home'] } }]);
  await expect(read(scratch())).rejects.toThrow(/has no bacula-dir.conf/);
});
