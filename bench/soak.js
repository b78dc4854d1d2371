// A grid under constant change, whose daemons must not grow. See docs/crashes.md.
// Usage, after a build: node bench/soak.js [--minutes 20] [--seed 1] [--leak] [--verbose]
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Daemon, keepLast } from './crashes/daemons.js';
import { Dice } from './crashes/dice.js';
import { compare, Source } from './crashes/source.js';
import { folder, report } from './peer-rig.js';

const text = (fallback) => ({ type: 'string', default: fallback });
const flag = { type: 'boolean' };
const { values } = parseArgs({ options: { minutes: text('20'), seed: text('1'), leak: flag, verbose: flag } });
const SOAK_MS = Number(values.minutes) * 60_000;
const SAMPLES = 120;
/** By how much the median of the last quarter may exceed that of the second. The first is for warming up. */
const ALLOWED = { heapMB: 2, buffersMB: 8, residentMB: 25, descriptors: 3, watches: 2, threads: 2, timers: 3 };

const owner = new Daemon('owner');
const holders = ['active', 'passive', 'restless1', 'restless2'].map((name) => new Daemon(name));
const measured = [owner, ...holders.slice(0, 2)];
for (const { line } of measured) line.splice(1, 0, '--import', new URL('crashes/probe.js', import.meta.url).href);
if (values.leak) owner.options.env.DIBS_BENCH_LEAK = '1';

await owner.create({
  ...keepLast(5),
  ...{ 'watch.quiet': '500ms', 'watch.rescan': '30s', 'audit.every': '15s', 'prune.every': '20s' },
  'repair.after': '10s',
});
for (const holder of holders) await owner.trade(await holder.create(), holder.name === 'passive');
const source = new Source(join(owner.top, 'autoBackup'), new Dice(values.seed));
const endsAt = performance.now() + SOAK_MS;
const samples = new Map(measured.map((machine) => [machine, []]));
const done = { edits: 0, restores: 0, returns: 0 };

async function repeat(name, step) {
  for (const dice = new Dice(`${values.seed} ${name}`); performance.now() < endsAt;) await step(dice);
}

async function edit(dice) {
  source.edit(dice, ++done.edits % 50 === 0);
  await pause(1000 + dice.below(2000));
}

/** A holder leaves, by SIGTERM or SIGKILL, for less than `repair.after` or for more. */
async function comeAndGo(dice) {
  const holder = dice.pick(holders.slice(2));
  await pause(5000 + dice.below(15_000));
  await holder.kill(dice.pick(['SIGTERM', 'SIGKILL']));
  await pause(dice.below(20_000));
  await holder.start();
  done.returns++;
}

async function restoreLatest() {
  const to = join(folder, 'restored');
  fs.rmSync(to, { recursive: true, force: true });
  const { failed } = await owner.call('restore', { to });
  if (failed.length > 0) throw new Error(`A restore failed: ${failed[0].reason}`);
  done.restores++;
  return join(to, 'autoBackup');
}

function watchesOf(proc, descriptor) {
  try {
    return fs.readFileSync(`${proc}/fdinfo/${descriptor}`, 'utf8').split('inotify wd:').length - 1;
  } catch {
    return 0;
  }
}

async function sample(machine) {
  const { daemon } = machine;
  await machine.call('status');
  daemon.kill('SIGUSR2');
  const [line] = await once(daemon.stdout, 'data');
  const proc = `/proc/${daemon.pid}`;
  const descriptors = fs.readdirSync(`${proc}/fd`);
  samples.get(machine).push({
    ...JSON.parse(line),
    residentMB: machine.residentMB,
    descriptors: descriptors.length,
    watches: descriptors.reduce((total, descriptor) => total + watchesOf(proc, descriptor), 0),
    threads: fs.readdirSync(`${proc}/task`).length,
  });
  if (values.verbose) console.error(machine.name, JSON.stringify(samples.get(machine).at(-1)));
}

await owner.until('its first snapshot', ({ protection }) => protection === 'protected');
await Promise.all([
  repeat('edit', edit),
  repeat('holders', comeAndGo),
  repeat('restore', () => pause(20_000).then(restoreLatest)),
  repeat('sample', () => Promise.all([pause(SOAK_MS / SAMPLES), ...measured.map(sample)])),
]);

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
for (const [{ name }, series] of samples) {
  for (const [what, allowed] of Object.entries(ALLOWED)) {
    const quarter = (at) => series.slice((series.length * at) / 4, (series.length * (at + 1)) / 4);
    const medians = [0, 1, 2, 3].map((at) => median(quarter(at).map((each) => each[what])));
    const shown = medians.map((value) => Number(value.toFixed(1))).join(', ');
    report(`${name} ${what}, by quarter: ${shown}`, medians[3] - medians[1] <= allowed);
  }
}

await owner.until('rest', ({ protection, activity }) => protection === 'protected' && activity === 'idle');
compare(await restoreLatest(), source.version);
const entries = measured.flatMap(({ log }) => log.map((line) => JSON.parse(line)));
for (const message of ['Made a snapshot', 'Audited a holder', 'Pruned']) {
  const count = entries.filter(({ msg }) => msg === message).length;
  report(`${message}: ${count} times`, count >= Number(values.minutes));
}
report(`${done.edits} edits, ${done.restores} restores, ${done.returns} returns of a holder`);
const errors = entries.filter(({ level }) => level >= 50).map(({ msg, err }) => `${msg}: ${err?.message}`);
report(`Errors in the logs: ${errors.length} ${[...new Set(errors)].join('\n')}`, errors.length === 0);
process.exit();
