import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { DAY, HOUR, MINUTE, sleep } from '../../src/base/clock.js';
import { Interrupted } from '../../src/base/errors.js';
import { Changes } from '../../src/base/waiting.js';
import { parseConfig } from '../../src/config/config.js';
import { History } from '../../src/jobs/history.js';
import { Runner } from '../../src/jobs/runner.js';
import { runScheduler } from '../../src/jobs/scheduler.js';
import { SteppedClock, turns } from '../support/stepped-clock.js';

beforeEach(() => void vi.stubEnv('TZ', 'UTC'));
afterEach(() => vi.unstubAllEnvs());

/**
 * The real scheduler, queue and history under a stepped clock. The history is kept in memory, because a real disk
 * answers in real time. It starts on a Saturday at 2:00.
 */
class Rig {
  runs = [];
  /** By job: how long its work takes, and whether it fails. */
  takesMs = {};
  fails = new Set();
  files = new Map();
  paused = false;
  woken = new Changes();
  #stepped = new SteppedClock(Date.parse('2026-02-28T02:00Z'));
  #jumpedMs = 0;
  clock = {
    now: () => this.#stepped.now() + this.#jumpedMs,
    elapsed: this.#stepped.elapsed,
    after: this.#stepped.after,
  };
  jobs;
  history;
  runner;
  stop;

  constructor(jobs) {
    this.configure(jobs);
    this.start();
    onTestFinished(() => this.stop());
  }

  configure(jobs) {
    const tables = Object.entries(jobs).map(([name, keys]) => `[job.${name}]\npaths = "/x"\n${keys}\n`);
    this.jobs = parseConfig(tables.join(''), 'config').jobs;
    this.woken.notify();
  }

  work = async ({ name }, { level, signal }) => {
    this.runs.push(`${new Date(this.clock.now()).toISOString().slice(5, 16)} ${name} ${level}`);
    if (this.takesMs[name]) await sleep(this.clock, this.takesMs[name], signal);
    if (this.fails.has(name)) throw new Error('No luck.');
    return { outcome: 'ok' as const, message: '' };
  };

  start() {
    const { clock, files, woken, work } = this;
    const disk = {
      read: async (path) => files.get(path),
      write: async (path, parts) => void files.set(path, Buffer.concat(parts)),
      list: async () => [],
      makeFolder: async () => undefined,
    };
    const log = { info() {}, warn() {}, error() {} };
    const closing = new AbortController();
    this.history = new History('/dev/null/jobs', { clock, disk, log } as never);
    const parts = { clock, log, history: this.history, jobs: () => this.jobs };
    this.runner = new Runner({ ...parts, node: 'node', dibsDir: '/', closing: closing.signal });
    const running = runScheduler(
      { ...parts, runner: this.runner, woken, work, isPaused: () => this.paused },
      closing.signal,
    );
    this.stop = () => (closing.abort(new Interrupted()), running);
  }

  pass = (ms) => this.#stepped.advance(ms);

  /** As sleep or a new date does it: no timer notices. */
  async jump(ms) {
    await turns();
    this.#jumpedMs += ms;
    await this.pass(MINUTE / 2);
  }

  outcomes = async (name) => (await this.history.of(name)).value.runs.map((run) => `${run.trigger} ${run.outcome}`);
}

const WEEK = 'schedule = ["full sun at 2:05", "daily at 2:05"]';

test('each schedule runs at its own level, and the higher where two fall together', async () => {
  const rig = new Rig({ a: WEEK });
  await rig.pass(2 * DAY + HOUR);
  expect(rig.runs).toEqual(['02-28T02:05 a incremental', '03-01T02:05 a full', '03-02T02:05 a incremental']);
});

test('a machine that was off makes one catch-up run, at the highest level missed', async () => {
  const rig = new Rig({ a: WEEK });
  await rig.pass(MINUTE);
  await rig.stop();
  await rig.jump(4 * DAY + 7 * HOUR);
  rig.start();
  await rig.pass(DAY);
  expect(rig.runs).toEqual(['03-04T09:01 a full', '03-05T02:05 a incremental']);
  expect(await rig.outcomes('a')).toEqual(['catch-up ok', 'schedule ok']);
});

test('a run that fails on wake stops no later run, and its full backup is still made', async () => {
  const rig = new Rig({ a: WEEK });
  rig.fails.add('a');
  await rig.jump(2 * DAY + 7 * HOUR);
  rig.fails.clear();
  await rig.pass(2 * DAY);
  expect(rig.runs).toEqual(['03-02T09:00 a full', '03-03T02:05 a full', '03-04T02:05 a incremental']);
  expect(await rig.outcomes('a')).toEqual(['catch-up failed', 'schedule ok', 'schedule ok']);
});

test('a clock set back a little repeats no run, and one that was years ahead stops none', async () => {
  const rig = new Rig({ a: 'schedule = "daily at 2:05"' });
  await rig.pass(10 * MINUTE);
  await rig.jump(-HOUR);
  await rig.pass(2 * HOUR);
  expect(rig.runs).toHaveLength(1);
  await rig.jump(3000 * DAY);
  await rig.jump(-3000 * DAY);
  await rig.pass(DAY);
  expect(rig.runs.slice(2)).toEqual(['03-01T02:05 a incremental']);
});

test('jobs that are due together run one at a time, by priority, unless their start delay is over', async () => {
  const daily = 'schedule = "daily at 2:05"\n';
  const rig = new Rig({
    late: `${daily}priority = 30\nmax_start_delay = "15m"`,
    second: daily,
    first: `${daily}priority = 1`,
    off: `${daily}enabled = false`,
  });
  rig.takesMs = { first: 10 * MINUTE, second: 10 * MINUTE };
  await rig.pass(HOUR);
  expect(rig.runs).toEqual(['02-28T02:05 first incremental', '02-28T02:15 second incremental']);
  expect(await rig.outcomes('late')).toEqual(['schedule missed']);
});

test('the start delay keeps a catch-up out of the day, and counts from the last time missed', async () => {
  const rig = new Rig({ a: 'schedule = "daily at 2:05"\nmax_start_delay = "1h"' });
  await rig.jump(2 * DAY + 7 * HOUR);
  await rig.jump(3 * DAY - 6.5 * HOUR);
  expect(await rig.outcomes('a')).toEqual(['catch-up missed', 'catch-up ok']);
});

test('a job never runs twice at once, and is ended after its longest run time', async () => {
  const rig = new Rig({ a: 'schedule = "every 10m"\nmax_run_time = "25m"' });
  rig.takesMs.a = HOUR;
  await rig.pass(15 * MINUTE);
  expect(() => rig.runner.submit(rig.jobs[1], {})).toThrow(/a is running already/);
  await rig.pass(26 * MINUTE);
  expect(await rig.outcomes('a')).toEqual(['schedule failed', 'schedule skipped', 'schedule running']);
  expect((await rig.history.of('a')).value.verdict.message).toMatch(/max_run_time of 25 minutes/);
});

test('a failed run is tried again so many times, across a restart too; a cancelled one is not', async () => {
  const keys = 'schedule = "daily at 2:05"\nretries = 2\nretry_interval = "10m"';
  const rig = new Rig({ a: keys, b: keys });
  rig.fails.add('a');
  rig.takesMs.b = HOUR;
  await rig.pass(6 * MINUTE);
  await rig.runner.cancel('b');
  await rig.stop();
  rig.start();
  await rig.pass(2 * HOUR);
  expect(rig.runs.map((run) => run.slice(6, 13))).toEqual(['02:05 a', '02:05 b', '02:15 a', '02:25 a']);
  expect(await rig.outcomes('b')).toEqual(['schedule cancelled']);
});

test.for(['stopped', 'killed'])('a run in which the daemon was %s is made again', async (how) => {
  const rig = new Rig({ a: 'schedule = "daily at 2:05"' });
  rig.takesMs.a = 10 * MINUTE;
  await rig.pass(6 * MINUTE);
  const onDisk = new Map(rig.files);
  await rig.stop();
  if (how === 'killed') rig.files = onDisk;
  rig.start();
  await rig.pass(HOUR);
  expect(await rig.outcomes('a')).toEqual(['schedule interrupted', 'schedule ok']);
});

test('max_full_interval turns an incremental into a full', async () => {
  const rig = new Rig({ a: 'schedule = "every 1h"\nmax_full_interval = "150m"' });
  await rig.pass(5 * HOUR);
  expect(rig.runs.map((run) => run.split(' ')[2][0]).join('')).toBe('fiifi');
});

test('a pause, and a changed schedule, are not made up for', async () => {
  const rig = new Rig({ a: 'schedule = "daily at 2:05"' });
  await rig.pass(MINUTE);
  rig.paused = true;
  await rig.pass(HOUR);
  rig.paused = false;
  await rig.pass(HOUR);
  rig.configure({ a: 'schedule = ["daily at 3:30", "daily at 4:30"]' });
  await rig.pass(HOUR);
  expect(rig.runs).toEqual(['02-28T04:30 a incremental']);
});

test('a damaged history stops no job', async () => {
  const rig = new Rig({ a: 'schedule = "daily at 2:05"' });
  await rig.stop();
  rig.files.set('/dev/null/jobs/a/history.json', Buffer.from('{"v":1,"ru'));
  rig.start();
  await rig.pass(HOUR);
  expect(await rig.outcomes('a')).toEqual(['schedule ok']);
});

test.for(['stopped', 'killed'])('a check in which the daemon was %s does not wipe out a failed one', async (how) => {
  const rig = new Rig({});
  rig.jobs = parseConfig('[job.a]\ntype = "verify"', 'config').jobs;
  const check = (level) =>
    rig.runner.submit(rig.jobs[1], { level, work: rig.work, at: 0, trigger: 'manual', attempt: 1, mayRetry: false });
  rig.fails.add('a');
  await check('data');
  rig.fails.clear();
  rig.takesMs.a = HOUR;
  void check('data');
  await rig.pass(MINUTE);
  const onDisk = new Map(rig.files);
  await rig.stop();
  if (how === 'killed') rig.files = onDisk;
  rig.start();
  rig.takesMs = {};
  await check('catalog');
  expect((await rig.history.of('a')).value.verdict).toMatchObject({ outcome: 'failed', level: 'data' });
});
