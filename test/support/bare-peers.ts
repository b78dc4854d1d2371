import { randomBytes } from 'node:crypto';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { systemRandom } from '../../src/base/random.js';
import { stateIn } from '../../src/base/state-file.js';
import { newController } from '../../src/base/waiting.js';
import { inlineWorkers } from '../../src/base/workers.js';
import { pathsIn } from '../../src/config/paths.js';
import { Identity } from '../../src/crypto/identity.js';
import { generateKey } from '../../src/crypto/key-file.js';
import { encodePack } from '../../src/erasure/coding-tasks.js';
import { parseHeader } from '../../src/erasure/shard.js';
import { parseAddress } from '../../src/peer/addresses.js';
import { contractsSchema, newNodePeer, nodePeer } from '../../src/peer/contracts/contracts.js';
import { wrapRoot } from '../../src/peer/holder.js';
import { Network } from '../../src/peer/network.js';
import { HeldShards } from '../../src/peer/store/held.js';
import { Throttle } from '../../src/peer/wire/throttle.js';
import { scratch } from './scratch.js';

export const never = newController().signal;

export const newIdentity = async (name = 'someone') => new Identity(await generateKey(name, Date.now()));

export const unthrottled = (clock) => ({ up: new Throttle(clock), down: new Throttle(clock) });

export function environment(parts = {}) {
  const log = { info() {}, warn() {}, error() {} };
  return { clock: systemClock, random: systemRandom, disk: systemDisk, workers: inlineWorkers, log, ...parts };
}

/** A valid shard of a little over `size` bytes, different each time. */
export async function newShard(size = 1000) {
  const input = { pack: '0'.repeat(64), sealed: randomBytes(size), code: { k: 1, m: 0 }, macKey: Buffer.alloc(32) };
  const { headers, bodies } = await encodePack.run(input as never);
  return { name: parseHeader(headers[0]).name, bytes: Buffer.concat([headers[0], bodies]) };
}

export function newRoot(seq, size = 100) {
  const id = randomBytes(16).toString('hex');
  return { seq, id, bytes: wrapRoot({ seq, id }, randomBytes(size)) };
}

/** The peer layer of a node, without a grid: it keeps sessions and holds shards, and asks for nothing by itself. */
export class BarePeer {
  contracts = stateIn(contractsSchema.parse({}));
  folder = join(scratch(), 'held');
  floorBytes = 0;
  pollIntervalMs = 600_000;
  identity;
  network;

  constructor(
    readonly startTransport,
    public address = undefined,
    readonly env = environment(),
  ) {
    onTestFinished(() => this.stop());
  }

  async start() {
    this.identity ??= await newIdentity();
    const { identity, contracts, env, startTransport } = this;
    const held = new HeldShards(pathsIn(dirname(this.folder)), contracts, () => this.floorBytes, env);
    this.network = new Network({
      ...{ identity, contracts, env, startTransport, name: 'bare', throttles: unthrottled(env.clock) },
      settings: () => ({ addresses: this.address ? [this.address] : [], pollIntervalMs: this.pollIntervalMs }),
      isGuest: () => false,
      heldFor: ({ id }) => held.storeOf(id),
    });
    await this.network.start(this.address && parseAddress(this.address));
    return this;
  }

  async stop() {
    await this.network?.stop();
  }

  /** Our side of a contract with the owner of `identity`. */
  admit({ identity, address = undefined }, terms = {}) {
    const fields = { id: identity.fingerprint, name: 'peer', addresses: address ? [address] : [], giveBytes: 1e9 };
    return this.contracts.update(({ peers }) => void peers.push(newNodePeer({ ...fields, ...terms })));
  }

  stateOf({ identity }) {
    return this.network.stateOf(nodePeer(this.contracts.value, identity.fingerprint));
  }

  /** Resolves to the other's Holder once there is a session. */
  async reach(other) {
    this.network.call();
    await this.network.changes.until(() => !!this.stateOf(other).holder);
    return this.stateOf(other).holder;
  }
}
