import { ensure } from '../../src/base/collections.js';
import { byAge } from './margin.js';
import { Violation } from './violation.js';

/** Which machine wrote which root, which roots each may write over, and which machine is in charge. */
export class Writers {
  /** By id: the `seq` of a root, and the `machine` that wrote it. */
  #authored = new Map();
  /** By machine: the roots that it wrote, was cloned with, or was told by its user to replace. */
  #known = new Map();
  /** The machines whose user is running `recover` or a take-over. */
  #succeeding = new Set();
  #inCharge;
  /** By holder and root: its `seq`, and the `machine` that was the first to send it there. */
  #sent = new Map();

  constructor(private readonly archive) {}

  /** A node notes each root in writer.json before it sends it. */
  noteWriterFile(machine, bytes) {
    const { written, conflict, replacedSeq, atHolders = {} } = JSON.parse(bytes);
    const { id, seq } = written.at(-1) ?? {};
    if (id && !this.#authored.has(id)) {
      this.#authored.set(id, { seq, machine });
      this.#knownTo(machine).add(id);
    }
    if (this.#succeeding.has(machine))
      for (const [each, root] of this.#authored) if (root.seq <= replacedSeq) this.#knownTo(machine).add(each);
    for (const [holder, roots] of Object.entries(atHolders))
      ensure(this.#sent, `${holder} ${roots.at(-1).id}`, () => ({ seq: roots.at(-1).seq, machine }));
    // A clone that brings one of our own roots to a holder is another copy at work too.
    const isOthers = (root) => root.seq === conflict.seq && root.machine !== machine;
    if (conflict && ![...this.#authored.values(), ...this.#sent.values()].some(isOthers))
      throw new Violation(
        'one writer',
        `${machine.name} has stopped for root ${conflict.seq}, which no other machine wrote or sent`,
      );
  }

  /** Runs a command with which the user tells a machine to take the place of others. */
  async whileSucceeding(machine, work) {
    this.#succeeding.add(machine);
    try {
      return await work();
    } finally {
      this.#succeeding.delete(machine);
    }
  }

  noteClone(original, clone) {
    this.#known.set(clone, new Set(this.#knownTo(original)));
  }

  putInCharge(machine) {
    this.#inCharge = machine;
  }

  /** The newest root of another machine that has the head on this machine's disk. */
  rootAdoptedBy(machine) {
    const textOf = ({ catalog, pins }) => `${catalog} ${Object.keys(pins).sort()}`;
    const head = textOf(JSON.parse(machine.drive.at('writer.json')).head);
    const isIt = (root) => this.#authored.get(root.id)?.machine !== machine && textOf(root.head) === head;
    return [...this.archive.roots.values()].filter(isIt).sort(byAge).at(-1);
  }

  /** It belongs to another history: a recovery could not see it, or another copy has written it since. */
  isRival = ({ id }) => ![this.#inCharge, ...this.#succeeding].some((machine) => this.#knownTo(machine).has(id));

  /** @param held The whole roots that the holder has, with the one that has just come. */
  checkArrival(holder, id, held) {
    const { machine } = this.#authored.get(id);
    const seqOf = (root) => this.#authored.get(root.id).seq;
    const replaced = held
      .filter((root) => root.id !== id)
      .sort((a, b) => seqOf(a) - seqOf(b))
      .at(-1);
    if (!replaced || this.#knownTo(machine).has(replaced.id)) return;
    const victim = this.#authored.get(replaced.id).machine;
    throw new Violation(
      'one writer',
      `${machine.name} wrote over root ${seqOf(replaced)} of ${victim.name} at ${holder.name}`,
    );
  }

  #knownTo(machine) {
    return ensure(this.#known, machine, () => new Set());
  }
}
