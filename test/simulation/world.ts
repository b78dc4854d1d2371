import { SECOND } from '../../src/base/clock.js';
import { writeNode } from '../../src/node/create-node.js';
import { statusOf } from '../../src/status/status.js';
import { watchStore } from './liar.js';
import { Machine } from './machine.js';
import { Model } from './model.js';
import { configOf, drawPlan } from './plan.js';
import { checkRunningCounts } from './recount.js';
import { SeededRandom } from './seeded-random.js';
import { Sources } from './sources.js';
import { Stage } from './stage.js';
import { Violation } from './violation.js';

const IDLE_DAEMON = { activity: 'idle', attention: [] };

/** One owner, its holders, and all that lies between them. */
export class World extends Stage {
  /** Every machine and folder that was ever asked to hold. */
  holders = [];
  /** The other copies of the owner that still exist: its former machines, and its clones. */
  copies = [];
  /** The machines with another key that answer where a holder did. */
  strangers = [];
  /** The most that any clock has been ahead. */
  furthestAheadMs = 0;
  /** The text of the last kit that the user saved. */
  kit;
  /** The owner's last `status`. */
  lastReport;
  /** Tells one kit from another, apart from its date. */
  kitWays;
  /** Where the owner listens. */
  address = 'home.test:6363';
  #keysUsed = 1;
  #recounts = 0;

  constructor(
    readonly seed,
    readonly keys,
    folder,
    readonly totals,
    plan,
  ) {
    super(new SeededRandom(seed), folder);
    const { random } = this;
    this.plan = { ...drawPlan(random), ...plan };
    this.sources = new Sources(random);
    this.owner = this.newOwnerMachine('owner');
    this.model = new Model(this);
  }

  newOwnerMachine(role) {
    return Object.assign(new Machine(this, this.newName(role), this.keys[0]), {
      hasUpkeep: this.plan.hasUpkeep,
      isOwner: true,
    });
  }

  get hasUnusedKey() {
    return this.#keysUsed < this.keys.length;
  }

  newMachine(name) {
    return new Machine(this, name, this.keys[this.#keysUsed++]);
  }

  async install(machine, address) {
    const config = configOf(this.plan, address);
    const node = { name: machine.name, secret: this.random.bytes(32), config, paused: false };
    await this.must(writeNode(machine.paths, machine.key, node, machine.boot().env));
    await this.must(machine.start());
  }

  async newHolder() {
    const { random, plan, holders } = this;
    const name = `h${holders.length + 1}`;
    const holder = Object.assign(this.newMachine(name), {
      site: name,
      address: `${name}.test:6363`,
      ownerAddress: this.address,
      store: `held/${this.owner.id}`,
      hasUpkeep: random.chance(0.15),
      isPassive: random.chance(plan.passiveShare),
      quotaBytes: plan.hasTightQuotas ? random.scale(60_000, 600_000) : 1e9,
      onOpened: (node) => watchStore(holder, node.held.storeOf(this.owner.id), this.model),
    });
    holders.push(holder);
    await this.install(holder, holder.address);
    return holder;
  }

  /** The holders with which the owner has a contract, by its disk. */
  peers() {
    const contracts = this.owner.drive.at('peers.json');
    return this.holders.filter(({ id }) => contracts?.includes(`"id": "${id}"`));
  }

  retiring() {
    const { peers } = JSON.parse(this.owner.drive.at('peers.json'));
    return this.holders.filter(({ id }) => peers.some((peer) => peer.id === id && peer.retiring));
  }

  onWritten(device, path, bytes) {
    try {
      this.model.onWritten(device, path, bytes);
    } catch (error) {
      this.noteError(device, error);
    }
  }

  /** Starts a machine. If its disk is too full for that, its user makes room. */
  async switchOn(machine) {
    if (machine.node) return;
    if (machine.drive.freeBytes < Infinity && !(await this.attempt(machine.start(), machine)).error) return;
    machine.kill();
    machine.drive.freeBytes = Infinity;
    await this.must(machine.start());
  }

  async switchOff(machine) {
    this.model.countTroubled();
    await this.must(machine.stop());
    await this.runFor(SECOND);
    const waiting = this.timeline.waitingIn(machine.timers);
    if (waiting > 0)
      throw new Violation('no leak', `${machine.name} has closed, and ${waiting} of its timers are left`);
    machine.kill();
  }

  /** The owner stops without warning, and starts again. */
  async crashOwner(how) {
    const { owner, model } = this;
    model.countTroubled();
    owner[how]();
    if (owner.drive.at('db')?.keyValues?.hasHole) model.noteLostNotes();
    await this.check();
    await this.switchOn(owner);
  }

  /** Asks the owner for its `status`, as a daemon gives it, and has the model judge. Returns what the owner said. */
  async check() {
    const { node } = this.owner;
    const ask = async () => {
      const status = await statusOf(node, IDLE_DAEMON);
      return { ...status, history: node.repository.catalog.snapshots.map(({ id }) => id) };
    };
    const { result: report } = node ? await this.attempt(ask()) : {};
    this.lastReport = report ?? this.lastReport;
    if (report && node === this.owner.node) checkRunningCounts(node, ++this.#recounts * 37);
    await this.model.check(report);
    return report;
  }
}
