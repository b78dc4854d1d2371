// The seven daemons of a made-up store, on a copy of it, and what a piece of work costs them.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { socketClient } from '../../dist/control/client.js';
import { cpuSecondsOf, watchDaemons } from '../compare/measure.js';
import { Machine } from '../peer-rig.js';
import { NAMES } from './made-up-store.js';

const PROBE = new URL('loop-probe.js', import.meta.url).href;
/** Daemons are calm when, together, they use less than this share of a core for a second. */
const CALM = 0.04;

export async function until(condition) {
  while (!(await condition())) await pause(20);
}

/** Of the threads that are alive, and far finer than the ticks that count those that have ended too. */
export function fineCpuSecondsOf({ daemon }) {
  const tasks = `/proc/${daemon.pid}/task`;
  const nanosecondsOf = (task) => parseInt(fs.readFileSync(join(tasks, task, 'schedstat'), 'utf8'));
  return fs.readdirSync(tasks).reduce((total, task) => total + nanosecondsOf(task), 0) / 1e9;
}

async function longestHoldOf({ daemon, top }) {
  const file = join(top, 'held-ms');
  fs.rmSync(file, { force: true });
  daemon.kill('SIGUSR2');
  await until(() => fs.statSync(file, { throwIfNoEntry: false })?.size);
  return Number(fs.readFileSync(file, 'utf8'));
}

export class RunningStore {
  /** The longest time for which the event loop of any daemon was held, and during what. */
  longestHold = { ms: 0, during: '' };

  constructor(store) {
    this.kit = join(store, 'kit.txt');
    [this.owner, ...this.holders] = NAMES.map((name) => {
      const machine = new Machine(name);
      // A holder never writes into a file that it has, so links serve as a copy.
      execFileSync('cp', [name === 'owner' ? '-a' : '-al', join(store, name), machine.top]);
      machine.daemonVariables = { NODE_OPTIONS: `--import ${PROBE}` };
      return machine;
    });
    execFileSync('sync');
  }

  get running() {
    return [this.owner, ...this.holders].filter(({ isRunning }) => isRunning);
  }

  /** Asks the owner's daemon as a command would, without the cost of starting one. */
  ask(method, params = {}) {
    const call = { signal: new globalThis.AbortController().signal, notice() {}, progress() {} };
    return socketClient(join(this.owner.top, 'control.sock'))(method, params, call);
  }

  async untilCalm() {
    for (let used = Infinity; used > CALM;) {
      const cpuNow = () => this.running.reduce((total, { daemon }) => total + cpuSecondsOf(daemon.pid), 0);
      const before = cpuNow();
      await pause(1000);
      used = cpuNow() - before;
    }
  }

  /** The processor time and the peak of the owner, and the same of one holder on average. */
  async measure(title, work) {
    const holders = this.holders.filter(({ isRunning }) => isRunning);
    const [ofOwner, ofHolders] = [watchDaemons([this.owner]), watchDaemons(holders)];
    await work();
    const [owner, all] = [ofOwner(), ofHolders()];
    await this.noteHolds(title);
    return { ...owner, holder: { cpu: all.cpu / holders.length, peak: all.peak } };
  }

  async noteHolds(title) {
    for (const machine of this.running) {
      const ms = await longestHoldOf(machine);
      if (ms > 200) console.error(`  ${machine.name} was held for ${ms.toFixed(0)} ms during ${title}`);
      if (ms > this.longestHold.ms) this.longestHold = { ms, during: `${title}, at ${machine.name}` };
    }
  }

  async remove() {
    for (const machine of this.running) await machine.kill();
    for (const { top } of [this.owner, ...this.holders]) fs.rmSync(top, { recursive: true });
  }
}
