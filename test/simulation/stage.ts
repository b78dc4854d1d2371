import { join } from 'node:path';
import { HOUR } from '../../src/base/clock.js';
import { DibsError, isDiskFull } from '../../src/base/errors.js';
import { SimulatedNetwork } from './network.js';
import { Timeline } from './timeline.js';
import { Violation } from './violation.js';

const LONGEST_COMMAND_MS = HOUR;

/** A failure that the user is told of in plain words. Any other is a bug. */
const isExpected = (error) => error instanceof DibsError || isDiskFull(error) || error?.name === 'AbortError';

/** The time, the network and the removable disks that some machines share, and the first failure among them. */
export class Stage {
  timeline = new Timeline();
  volumes = [];
  /** How often any disk has changed. */
  diskStages = 0;
  #failure;
  #folders = 0;

  constructor(
    readonly random,
    readonly folder,
  ) {
    this.network = new SimulatedNetwork(this.timeline, random);
  }

  newName(role) {
    return `${role}-${++this.#folders}`;
  }

  newFolder() {
    return join(this.folder, this.newName('folder'));
  }

  noteError(machine, error) {
    if (error instanceof Violation) this.#failure ??= error;
    else if (!isExpected(error)) this.noteCrash(machine?.name, error);
  }

  noteCrash(where, cause) {
    this.#failure ??= new Violation('no crash', `${where}: ${cause?.message}`, { cause });
  }

  /** Starts to follow work on a machine. Its `result` or `error` is there once it `isDone`. */
  follow(promise, machine = this.owner) {
    const life = machine?.life;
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
}
