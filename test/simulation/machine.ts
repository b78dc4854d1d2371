import { join } from 'node:path';
import { SECOND } from '../../src/base/clock.js';
import { pathsIn } from '../../src/config/paths.js';
import { localClient } from '../../src/control/api.js';
import { checkAddresses } from '../../src/daemon/address-check.js';
import { Ticker } from '../../src/daemon/ticker.js';
import { runUpkeep } from '../../src/daemon/upkeep.js';
import { DibsNode } from '../../src/node/node.js';
import { diskOn } from './disk.js';
import { Drive } from './drive.js';
import { withVolumes } from './volume.js';

export const START_DATE = Date.UTC(2030, 0);

/** The caller's end of a command. */
export function newCall() {
  const notices = [];
  const { signal } = new AbortController();
  return { notices, signal, progress() {}, notice: (message) => notices.push(message) };
}

/** One computer. Each time it is switched on begins a life, and nothing of a life that is over ever runs again. */
export class Machine {
  drive = new Drive();
  /** The production node, while it runs. */
  node;
  life = { isOver: true };
  timers;
  clockErrorMs = 0;
  /** It audits, repairs, prunes and scrubs by itself, as a daemon does. */
  hasUpkeep = false;
  isDestroyed = false;
  /** It has no line to any other machine. */
  isOffline = false;
  /** It stands where the address in its settings is not to be had. */
  isElsewhere = false;
  /** A node is a device of its own. */
  device = this;
  /** Told of each node once it is open, before it goes online. */
  onOpened;
  #daemon;

  constructor(
    readonly stage,
    readonly name,
    readonly key,
  ) {
    this.paths = pathsIn(join(stage.folder, name));
    this.latencyMs = stage.random.scale(1, 40);
  }

  get id() {
    return this.key.identity.fingerprint;
  }

  get isOn() {
    return !!this.node;
  }

  now = () => Math.floor(START_DATE + this.stage.timeline.elapsedMs + this.clockErrorMs);

  /** Begins a life, and returns the options for a node in it. */
  boot() {
    const { timeline, random, network } = this.stage;
    const life = (this.life = { isOver: false });
    // The same life under another name, so that its timers can be counted.
    const timers = (this.timers = Object.create(life));
    const later = (longestMs, work) =>
      new Promise((resolve, reject) =>
        timeline.after(random.fraction() * longestMs, life, async () => {
          try {
            resolve(await work());
          } catch (error) {
            reject(error);
          }
        }),
      );
    const onDisk = (stage) => later(5, () => (this.stage.diskStages++, stage()));
    const ownDisk = diskOn(this.drive, this.paths.top, onDisk, (path, bytes) =>
      this.stage.onWritten?.(this, path, bytes),
    );
    const env = {
      clock: {
        now: this.now,
        elapsed: () => timeline.elapsedMs,
        // As in Node, no timer is shorter than 1 ms. After years, a shorter one would not move the time at all.
        after: (ms, act) => timeline.after(Math.max(1, ms), timers, () => void act()),
      },
      random,
      disk: withVolumes(ownDisk, this, this.stage, onDisk),
      machine: this,
      workers: { run: (task, input) => later(20, () => task.run(input)) },
      log: { info() {}, warn() {}, error: ({ err }) => this.stage.noteError(this, err) },
    };
    return { paths: this.paths, env, startTransport: network.transportsOf(this, life) };
  }

  async start() {
    const node = await DibsNode.open(this.boot(), this.key);
    this.onOpened?.(node);
    await node.goOnline('wanted');
    this.node = node;
    if (!this.hasUpkeep && !this.isOwner) return;
    const ticker = new Ticker(node);
    const onEnd = (error) => node.closing.aborted || this.stage.noteError(this, error);
    this.#daemon = Promise.all([
      this.hasUpkeep && runUpkeep(node, ticker),
      this.isOwner && checkAddresses(node, ticker).catch(onEnd),
    ]);
  }

  /** An orderly stop. */
  async stop() {
    const { node } = this;
    this.node = undefined;
    node.interrupt();
    await this.#daemon;
    await node.close();
  }

  /** The process dies. All that it wrote stays, synced or not. */
  kill(noticeMs = 0) {
    this.life.isOver = true;
    this.node = undefined;
    this.stage.network.drop(this, noticeMs);
  }

  cutPower() {
    const { random, totals } = this.stage;
    this.kill(random.scale(1, 60) * SECOND);
    totals.droppedWrites += this.drive.cutPower(random);
    for (const { drive, pluggedInto } of this.stage.volumes)
      if (pluggedInto === this) totals.droppedWrites += drive.cutPower(random);
  }

  call(method, params = {}, call = newCall()) {
    return localClient({ node: this.node })(method, params, call);
  }
}
