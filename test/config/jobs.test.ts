import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { expect, test } from 'vitest';
import { pathRegex } from '../../src/backup/scan/path-regex.js';
import { systemDisk } from '../../src/base/disk.js';
import { rawOf } from '../../src/base/raw-path.js';
import { inlineWorkers } from '../../src/base/workers.js';
import { firstConfig, parseConfig, shownValue, valueFromWords, withJob, withSetting } from '../../src/config/config.js';
import { readConfig } from '../../src/config/read-config.js';
import { fileSetOf } from '../../src/jobs/file-set.js';
import { filesOf } from '../../src/platform/file-calls.js';
import { SAVED_FORMS } from '../support/saved-forms.js';
import { scratch, writeTree } from '../support/scratch.js';

const files = filesOf(inlineWorkers);

const TEXT = `keep.daily = 7

# For all
[job_defaults]
priority = 5 # early
schedule = "full sun at 2:05"

# Mine
[job."café"]
paths = ["~/docs/"]
before = """
[job.fake]
priority = 1
"""
after = [
  # Tell
  ["echo", "{job}"]
]
keep.last = 3

# Checks
[job.check]
type = "verify"
verify_job = "CAFÉ"
`;
const set = (text, key, ...words) => withSetting(text, key, valueFromWords(key, words), 'config');

test.for(Object.entries(SAVED_FORMS))('jobs and lists saved as %s read as clean ones', async ([, save]) => {
  const folder = writeTree(scratch(), { 'café/a': '', 'b c': '' });
  writeFileSync(`${folder}/paths`, save(`# Mine\n\n  ${folder}/café/ \n"b c"\n`));
  writeFileSync(`${folder}/skip`, save('*.tmp \n\nné\n'));
  writeFileSync(
    `${folder}/config`,
    save(`${TEXT}[job.l]\nlists = "${folder}/paths"\nexclude_lists = "${folder}/skip"`),
  );
  const [watched, mine, check, listed] = (await readConfig(systemDisk, `${folder}/config`)).jobs;
  expect(watched).toMatchObject({ name: 'autoBackup', priority: 10, schedules: [] });
  expect(mine).toMatchObject({
    ...{ name: 'café', paths: [`${homedir()}/docs`], priority: 5, schedules: [{ level: 'full' }] },
    ...{ before: ['[job.fake]\npriority = 1\n'], after: [['echo', '{job}']], keep: { last: 3, daily: 7, weekly: 12 } },
  });
  expect(check).toMatchObject({ task: 'verify', verifyJob: 'café', schedules: [{ level: 'catalog' }] });
  expect(await fileSetOf(listed, files)).toMatchObject({
    paths: [`${folder}/b c`, rawOf(`${folder}/café`)],
    selection: { exclude: ['*.tmp\nné'] },
  });
});

test('a list that is missing, empty or too long is an error', async () => {
  const folder = writeTree(scratch(), { empty: '# None\n', many: '/a\n'.repeat(10_001), huge: '#'.repeat(6e5) });
  const read = (name) => fileSetOf(parseConfig(`job.a.lists = "${folder}/${name}"`, 'config').jobs[1], files);
  await expect(read('gone')).rejects.toThrow(/Cannot read the list .*gone: no such file/);
  await expect(read('.')).rejects.toThrow(/not a plain file/);
  await expect(read('empty')).rejects.toThrow(/names no path/);
  await expect(read('many')).rejects.toThrow(/more than 10000 paths/);
  await expect(read('huge')).rejects.toThrow(/too large/);
});

test.for([
  ['shedule = "daily"', /line 3, job.a.shedule: .* Did you mean job.a.schedule\?/],
  ['schedule = ["daily at 25:00"]', /line 3, .*25:00 is not a time of day/],
  ['schedule = ["data daily"]', /line 3, .*"data" is not a level of this job/],
  ['lists = ["C:\\temp"]', /line 3, .*between single ones/],
  ['lists = ["etc"]', /line 3, .*must start with \//],
  ['exclude_regex = ["("]', /line 3, .*not a regular expression/],
  ['type = "verify"', /line 2, .*Only a backup job has files/],
  ['before = "mail {error}"', /line 3, .*only as a whole argument.*\$DIBS_ERROR/],
  ['before = ["dump", "-psecret"]', /line 3, .*lone argument(?!.*secret)/],
  ['listen = "none"', /line 3, .*above the first \[table\]/],
  ['[job.b]\nstreams = [{ name = "db", command = "dump" }]', /streams: .*Write streams = \{ "NAME"/],
  ['[job.b]', /line 3, .*needs paths, lists or streams/],
  ['[job.A]\npaths = "/b"', /line 4, .*the same job/],
  ['[job."../b"]\npaths = "/b"', /line 4, .*letters, digits/],
  ['[job.paths]\npaths = "/b"', /Choose another/],
  ['[[job.b]]\npaths = "/b"', /line 3, .*single brackets/],
  ['[jobs.b]\npaths = "/b"', /line 4, .*Did you mean job.b.paths\?/],
  ['[job.b]\ntype = "verify"\nverify_job = "aa"', /line 5, .*no job aa. Did you mean a\?/],
  ['[notify]\nwebhook = "https://secret"', /line 4, .*Did you mean notify.webhook.url\?/],
  ['[notify.webhook]\nurl = "ftp://secret"', /line 4, (?!.*secret).*https:/],
  ['[notify.email]\nto = "a@b\\r\\nBcc: c@d"', /line 4, .*one line/],
] as const)('a mistake is reported with its line: %s', ([line, message]) => {
  expect(() => parseConfig(`[job.a]\npaths = "/a"\n${line}\n`, 'config')).toThrow(message);
});

test('a regular expression may ignore case, and one that backtracks badly still ends', () => {
  const matches = pathRegex('(?i)^/É\\D\\x41[A-C]$');
  expect(['/éXab', '/ÉxAB', '/é1ab'].map((path) => matches.test(path))).toEqual([true, true, false]);
  for (const text of ['(a+)+$', '(?i)(A+)+$']) expect(pathRegex(text).test(`/${'a'.repeat(200)}b`)).toBe(false);
});

test('setting the keys of jobs keeps every comment where it was', () => {
  expect(set(TEXT, 'job_defaults.priority', '6')).toBe(TEXT.replace('= 5', '= 6'));
  expect(set(TEXT, 'job.Café.priority', '2')).toBe(TEXT.replace('last = 3\n', 'last = 3\npriority = 2\n'));
  expect(set(TEXT, 'job.new.paths', '/a')).toBe(`${TEXT}\n[job.new]\npaths = [ "/a" ]\n`);
  expect(set(TEXT, 'job.café.after', 'echo', 'hi')).toContain('# Tell\nafter = [ "echo hi" ]\nkeep.last');
  const config = parseConfig(set(TEXT, 'notify.email.password', 'hunter2'), 'config');
  expect(config.settings['notify.email.password']).toBe('hunter2');
  const keys = ['notify.email.password', 'job.check.priority', 'job.check.keep.daily', 'job.check.retries'];
  expect(keys.map((key) => shownValue(config, key as never))).toEqual(['(hidden)', 5, 7, 0]);
});

test('a job is added below the rest, once, and its text stays text', () => {
  const job = { paths: ['/a"\n[job.b]'], 'keep.last': 2 };
  const text = withJob(TEXT, 'new', job, 'config', 'From\r\nlisten = "none"');
  expect(text.startsWith(TEXT)).toBe(true);
  expect(parseConfig(text, 'config').jobs.slice(3)).toMatchObject([{ paths: job.paths, keep: { last: 2 } }]);
  expect(() => withJob(text, 'NEW', job, 'config')).toThrow(/has a job NEW already/);
});

test('the examples in a new config work once their # is gone', () => {
  const { jobs, settings } = parseConfig(firstConfig('none').replace(/^# (?=\[|[\w.]+ = )/gm, ''), 'config');
  expect([jobs[1].schedules.length, settings['notify.email.to'].length]).toEqual([2, 1]);
  expect(jobs[2].streams).toEqual([{ name: 'shop.sql', command: 'pg_dump shop' }]);
});
