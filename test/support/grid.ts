import * as fs from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { systemRandom } from '../../src/base/random.js';
import { inlineWorkers } from '../../src/base/workers.js';
import { withSetting } from '../../src/config/config.js';
import { pathsIn } from '../../src/config/paths.js';
import { localClient } from '../../src/control/api.js';
import { startDaemon } from '../../src/daemon/daemon.js';
import { initNode } from '../../src/node/create-node.js';
import { parseKit } from '../../src/node/kit.js';
import { DibsNode } from '../../src/node/node.js';
import { recover } from '../../src/recovery/recover.js';
import { memoryNetwork } from './memory-network.js';
import { scratch, writeTree } from './scratch.js';

const noPassphrase = () => Promise.reject(new Error('No passphrase was expected'));

/** The caller's end of a call, which keeps what it is sent. */
export function recordingCall(overrides = {}) {
  const call = {
    notices: [],
    items: [],
    written: [],
    signal: new AbortController().signal,
    progress: () => undefined,
    notice: (message) => call.notices.push(message),
    item: async (value) => void call.items.push(value),
    write: async (bytes) => void call.written.push(Buffer.from(bytes)),
    input: async function* () {},
    ...overrides,
  };
  return call;
}

/** One machine of a TestGrid. `node` is the open DibsNode; replace parts of `env` before `start` to inject faults. */
class Machine {
  node;
  env;
  paths;
  errors = [];
  #daemon;

  constructor(
    readonly grid,
    readonly name,
    readonly listen,
  ) {
    this.paths = pathsIn(join(grid.folder, name));
    const log = {
      info() {},
      warn() {},
      error: (fields, message) => this.errors.push(`${message}: ${fields.err?.stack}`),
    };
    this.env = { clock: grid.clock, random: systemRandom, disk: systemDisk, workers: inlineWorkers, log };
  }

  get #options() {
    return { paths: this.paths, env: this.env, startTransport: this.grid.startTransport, passphrase: noPassphrase };
  }

  /** Goes online. Only with `daemon` does it also back up, audit, repair and prune by itself. */
  async start({ daemon = false } = {}) {
    this.node = await DibsNode.open(this.#options);
    if (daemon) this.#daemon = await startDaemon(this.node);
    else await this.node.goOnline('must listen');
    return this;
  }

  async stop() {
    this.#daemon?.context.daemon.stop();
    await (this.#daemon?.stopped ?? this.node?.close());
    this.node = this.#daemon = undefined;
  }

  async destroy() {
    await this.stop();
    fs.rmSync(this.paths.top, { recursive: true, force: true });
  }

  /** A call of the control API. */
  call(method, params = {}, call = recordingCall()) {
    return localClient(this.#daemon?.context ?? { node: this.node })(method, params, call);
  }

  /** The items that a call gives. */
  async list(method, params = {}) {
    const call = recordingCall();
    await this.call(method, params, call);
    return call.items;
  }

  async set(settings) {
    let text = fs.readFileSync(this.paths.config, 'utf8');
    for (const [key, value] of Object.entries(settings))
      text = withSetting(text, key as never, value as never, 'config');
    fs.writeFileSync(this.paths.config, text);
    await this.node?.reloadConfig();
  }

  /** Writes files into the watched folder. */
  write(files) {
    return writeTree(this.paths.watched, files);
  }

  /** Makes a contract: `holder` gives this machine `bytes`. */
  async trade(holder, { bytes = 1e10, passive = false } = {}) {
    if (holder.listen === 'none') {
      const { code } = await this.call('invite', { giveBytes: 1e10, getBytes: bytes, lifetimeMs: 60_000 });
      return holder.call('join', { code, passive });
    }
    const { code } = await holder.call('invite', { giveBytes: bytes, getBytes: 1e10, lifetimeMs: 60_000 });
    return this.call('join', { code, passive });
  }

  async kit() {
    return (await this.call('kit')).text;
  }

  /** Restores into a new folder. `files` is where the watched folder's entries are. */
  async restore(params = {}) {
    const to = this.grid.newFolder();
    return { ...(await this.call('restore', { to, ...params })), files: join(to, 'autoBackup') };
  }

  /** What `recover --key` has to go on. */
  keyOnly() {
    return { key: this.node.key, peers: [], folders: [], finders: [] };
  }

  /** Runs `recover` here, from a kit's text or from `keyOnly`. The node is closed afterwards, as after the command. */
  async recover(from, options = {}, call = recordingCall()) {
    const kit = typeof from === 'string' ? await parseKit(Buffer.from(from), 'The kit', noPassphrase) : from;
    const to = (options as { to?: string }).to ?? this.grid.newFolder();
    const result = await recover(
      { ...this.#options, kit, addresses: [], folders: [], filesOnly: false, to, ...options },
      call,
    );
    return { ...result, files: join(to, 'autoBackup') };
  }
}

/** Production nodes in one process, on a real disk and Level, with a network in memory and a clock that can be moved. */
export class TestGrid {
  folder = scratch();
  startTransport = memoryNetwork();
  machines = [];
  #skippedMs = 0;
  #folders = 0;
  clock = { ...systemClock, now: () => Date.now() + this.#skippedMs };

  constructor() {
    onTestFinished(async () => {
      for (const machine of this.machines) await machine.stop();
    });
  }

  /** Moves every node's date. Timers are not affected. */
  skip(ms) {
    this.#skippedMs += ms;
  }

  newFolder() {
    return join(this.folder, `folder-${++this.#folders}`);
  }

  /** A machine with nothing on it. */
  empty(name = `machine-${this.machines.length}`, listen = `127.0.0.1:${7000 + this.machines.length}`) {
    const machine = new Machine(this, name, listen);
    this.machines.push(machine);
    return machine;
  }

  /** A machine with a new node, online. */
  async add(name, { listen = undefined, settings = {}, daemon = false } = {}) {
    const machine = this.empty(name, listen);
    await initNode(machine.paths, { name, listen: machine.listen }, machine.env);
    await machine.set({ min_free: '0', ...settings });
    return machine.start({ daemon });
  }

  /** More holders for an owner. */
  async addHolders(owner, count, { bytes = undefined, ...options } = {}) {
    const holders = [];
    while (holders.length < count) {
      holders.push(await this.add(`h${this.machines.length}`, options));
      await owner.trade(holders.at(-1), { bytes });
    }
    return holders;
  }
}

/** An owner with contracts with `count` holders, named h1, h2 and so on. */
export async function gridOf(count, { owner: ownerOptions = {}, holders: holderOptions = {} } = {}) {
  const grid = new TestGrid();
  const owner = await grid.add('owner', ownerOptions);
  return { grid, owner, holders: await grid.addHolders(owner, count, holderOptions) };
}
