import { join } from 'node:path';
import { HOUR, SECOND } from '../../src/base/clock.js';
import { DibsError, isDiskFull } from '../../src/base/errors.js';
import { writeNode } from '../../src/node/create-node.js';
import { assess } from '../../src/status/protection.js';
import { watchStore } from './liar.js';
import { Machine } from './machine.js';
import { Model } from './model.js';
import { SimulatedNetwork } from './network.js';
import { configOf, drawPlan } from './plan.js';
import { Sources } from './sources.js';
import { Timeline } from './timeline.js';
import { Violation } from './violation.js';

const LONGEST_COMMAND_MS = HOUR;

/** A failure that the user is told of in plain words. Any other is a bug. */
const isExpected = (error) => error instanceof DibsError || isDiskFull(error) || error?.name === 'AbortError';

/** One owner, its holders, and all that lies between them. */
export class World {
  timeline = new Timeline();
  /** Every machine that was ever asked to hold. */
  holders = [];
  /** The owner's former machines that still exist. */
  replaced = [];
  /** How often any disk has changed. */
  diskStages = 0;
  /** The most that any clock has been ahead. */
  furthestAheadMs = 0;
  /** The text of the last kit that the user saved. */
  kit;
  #failure;
  #folders = 0;

  constructor(
    readonly random,
    readonly keys,
    readonly folder,
    readonly totals,
    plan,
  ) {
    this.plan = { ...drawPlan(random), ...plan };
    this.network = new SimulatedNetwork(this.timeline, random);
    this.sources = new Sources(random);
    this.owner = this.newOwnerMachine('owner');
    this.model = new Model(this);
  }

  newOwnerMachine(role) {
    return Object.assign(new Machine(this, `${role}-${++this.#folders}`, this.keys[0]), {
      hasUpkeep: this.plan.hasUpkeep,
    });
  }

  newFolder() {
    return join(this.folder, `folder-${++this.#folders}`);
  }

  async install(machine) {
    const config = configOf(this.plan, `${machine.name}.test:6363`);
    const node = { name: machine.name, secret: this.random.bytes(32), config, paused: false };
    await this.must(writeNode(machine.paths, machine.key, node, machine.boot().env));
    await this.must(machine.start());
  }

  async newHolder() {
    const { random, plan, holders } = this;
    const holder = Object.assign(new Machine(this, `h${holders.length + 1}`, this.keys[holders.length + 1]), {
      hasUpkeep: random.chance(0.15),
      isPassive: random.chance(plan.passiveShare),
      quotaBytes: plan.hasTightQuotas ? random.scale(60_000, 600_000) : 1e9,
      onOpened: (node) => watchStore(holder, node.held.storeOf(this.owner.id), this.model),
    });
    holders.push(holder);
    await this.install(holder);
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

  onWritten(machine, path, bytes) {
    try {
      this.model.onWritten(machine, path, bytes);
    } catch (error) {
      this.#failure ??= error;
    }
  }

  noteError(machine, error) {
    if (error instanceof Violation) this.#failure ??= error;
    else if (!isExpected(error)) this.noteCrash(machine.name, error);
  }

  noteCrash(where, cause) {
    this.#failure ??= new Violation('no crash', `${where}: ${cause?.message}`, { cause });
  }

  /** Starts to follow work on a machine. Its `result` or `error` is there once it `isDone`. */
  follow(promise, machine = this.owner) {
    const { life } = machine;
    const work = { isDone: false, isOver: () => work.isDone || life.isOver };
    promise.then(
      (result) => Object.assign(work, { isDone: true, result }),
      (error) => {
        this.noteError(machine, error);
        Object.assign(work, { isDone: true, error });
      },
    );
    return work;
  }

  async runUntil(condition) {
    const isInTime = await this.timeline.runUntil(() => this.#failure || condition(), LONGEST_COMMAND_MS);
    if (this.#failure) throw this.#failure;
    if (!isInTime) throw new Violation('no hang', 'a command has not ended in an hour');
  }

  async runFor(ms) {
    await this.timeline.runUntil(() => this.#failure, ms);
    if (this.#failure) throw this.#failure;
  }

  /** Runs work to its end. It may fail in plain words. */
  async attempt(promise, machine = this.owner) {
    const work = this.follow(promise, machine);
    await this.runUntil(() => work.isDone);
    return work;
  }

  async must(promise) {
    const { result, error } = await this.attempt(promise);
    if (error) throw new Violation('no manual step', error.message, { cause: error });
    return result;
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

  /** Asks the owner how it stands, as `status` does, and has the model judge. Returns what the owner said. */
  async check() {
    const { node } = this.owner;
    const { result } = node ? await this.attempt(assess(node)) : {};
    const report = result && { ...result, snapshots: node.repository.catalog.snapshots.map(({ id }) => id) };
    await this.model.check(report);
    return report;
  }
}
