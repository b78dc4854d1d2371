// What is measured on a made-up store. Each story gets a copy of its own, and returns its figures by name.
import { spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { cpuSecondsOf, median } from '../compare/measure.js';
import { folder, Machine, track } from '../peer-rig.js';
import { REAL_FILE } from './made-up-store.js';
import { fineCpuSecondsOf, until } from './running-store.js';

/** Longer than a daemon waits before it gives back its memory. */
const IDLE_MS = 35_000;
const REPAIR_MS = 30_000;

async function startAll(store) {
  for (const holder of store.holders) await holder.start();
  await store.owner.start();
  await until(async () => (await store.ask('status')).peers.every(({ online }) => online));
  await store.untilCalm();
  const { protection, canLose } = await store.ask('status');
  if (protection !== 'protected' || canLose !== 2)
    throw new Error(`The store is ${protection}, with canLose ${canLose}.`);
  await store.noteHolds('the start');
}

/** The median processor time of work that is too short for ticks, at the owner and at one holder. */
async function costOf(store, times, work) {
  const machines = [store.owner, ...store.holders];
  const runs = [];
  for (let run = 0; run < times; run++) {
    const before = machines.map(fineCpuSecondsOf);
    await work(run);
    runs.push(machines.map((machine, at) => fineCpuSecondsOf(machine) - before[at]));
  }
  const [owner, ...holders] = machines.map((_, at) => median(runs.map((run) => run[at])));
  return { owner, holder: Math.max(...holders) };
}

export async function routine(store) {
  const { owner, holders } = store;
  await startAll(store);
  const [start, holderStart] = [owner, holders[0]].map(({ daemon }) => cpuSecondsOf(daemon.pid));
  const status = await costOf(store, 21, () => store.ask('status'));
  const save = async (run) => {
    fs.writeFileSync(join(owner.top, 'autoBackup', 'letter.txt'), `Draft ${run}\n`);
    if ((await owner.run('backup')).protection !== 'protected') throw new Error('The saved file is not protected.');
    await store.untilCalm();
  };
  const saved = await costOf(store, 9, save);
  await store.noteHolds('status and saved files');
  const pruneOnce = () => store.measure('a prune', () => store.ask('prune').then(() => store.untilCalm()));
  // No prune has ever run on this store, so the first must mark it all.
  const marking = await pruneOnce();
  await save(9);
  const prune = await pruneOnce();
  const audit = await store.measure('an audit', () => owner.run('audit').then(() => store.untilCalm()));
  const verify = await store.measure('a verify', () => owner.run('verify'));
  await pause(IDLE_MS);
  return {
    start,
    holderStart,
    status: status.owner,
    saved: saved.owner,
    holderSaved: saved.holder,
    idle: owner.residentMB,
    holderIdle: Math.max(...holders.map(({ residentMB }) => residentMB)),
    prune: prune.cpu,
    marking: marking.cpu,
    prunePeak: marking.peak,
    auditPeak: audit.peak,
    verify: verify.cpu,
    verifyPeak: verify.peak,
  };
}

export async function half(store) {
  await startAll(store);
  const { id } = (await store.owner.run('snapshots')).find(({ files }) => files > 1);
  const { cpu, peak } = await store.measure('a prune of half', async () => {
    await store.owner.run('snapshot', 'remove', id, '--yes');
    const { deletedPacks } = await store.ask('prune');
    console.error(`  ${deletedPacks} packs deleted`);
    await store.untilCalm();
  });
  return { half: cpu, halfPeak: peak };
}

/** The plan is made when the first new shard reaches a holder. */
export async function repair(store) {
  await startAll(store);
  const [kept, lost] = [store.holders[0], store.holders.at(-1)];
  const [owned] = fs.readdirSync(join(kept.top, 'held'));
  const subfolders = fs.readdirSync(join(kept.top, 'held', owned)).filter((name) => name.length === 2);
  let hasBegun = false;
  const watchers = subfolders.map((name) => fs.watch(join(kept.top, 'held', owned, name), () => (hasBegun = true)));
  await lost.kill();
  const planning = await store.measure('planning a repair', async () => {
    await store.owner.run('peer', 'remove', lost.name, '--yes');
    await until(() => hasBegun);
  });
  for (const watcher of watchers) watcher.close();
  const repairing = await store.measure('a repair', () => pause(REPAIR_MS));
  return { plan: planning.cpu, repairPeak: Math.max(planning.peak, repairing.peak) };
}

export async function fire(store) {
  for (const holder of store.holders) await holder.start();
  await store.untilCalm();
  const [heir, to] = [new Machine('heir'), join(folder, 'recovered')];
  const [program, ...rest] = [...heir.line, 'recover', '--kit', store.kit, '--to', to];
  const startedAt = performance.now();
  heir.daemon = track(spawn(program, rest, { ...heir.options, stdio: 'ignore' }));
  await until(() => !heir.isRunning || ['older', 'newer'].some((name) => fs.existsSync(join(to, name, REAL_FILE))));
  const firstFile = (performance.now() - startedAt) / 1000;
  if (!heir.isRunning) throw new Error('The recovery ended before it had written a file.');
  await heir.kill();
  await store.noteHolds('a recovery');
  for (const path of [heir.top, to]) fs.rmSync(path, { recursive: true });
  return { firstFile };
}
