import { byAge } from './margin.js';
import { Violation } from './violation.js';

/** Which machine wrote which root, and which machine is in charge. */
export class Writers {
  #authors = new Map();
  /** The number and the author of every root. */
  #numbered = [];
  #inCharge;
  #newest;
  /** The roots of other machines that the one in charge carried on from, or knew that it replaced. */
  #inherited = new Set();

  constructor(private readonly archive) {}

  /** A node notes each root in writer.json before it sends it. */
  noteWriterFile(machine, bytes) {
    const { written, conflict } = JSON.parse(bytes);
    const { id, seq } = written.at(-1) ?? {};
    if (id && !this.#authors.has(id)) {
      this.#authors.set(id, machine);
      this.#numbered.push({ seq, machine });
    }
    if (conflict && !this.#numbered.some((root) => root.seq === conflict.seq && root.machine !== machine))
      throw new Violation(
        'one writer',
        `${machine.name} has stopped for root ${conflict.seq}, which no other machine wrote`,
      );
  }

  /** A machine that runs `recover` may write before it is known which root it took. */
  welcome(machine) {
    this.#newest = machine;
  }

  /** The newest root of another machine that has the head on this machine's disk. */
  rootAdoptedBy(machine) {
    const head = String(JSON.parse(machine.drive.at('writer.json')).head.catalog);
    const isIt = (root) => this.#authors.get(root.id) !== machine && String(root.head.catalog) === head;
    return [...this.archive.roots.values()].filter(isIt).sort(byAge).at(-1);
  }

  /** @param root The one that it carries on from, if it is not the first. */
  putInCharge(machine, root = undefined) {
    this.#inCharge = machine;
    const earlier = [...this.archive.roots].filter(([, each]) => root && byAge(each, root) <= 0);
    this.#inherited = new Set(earlier.map(([id]) => id));
  }

  /** A take-over replaces the roots up to this number. */
  inheritUpTo(seq) {
    for (const root of this.archive.roots.values()) if (root.seq <= seq) this.#inherited.add(root.id);
  }

  /** It belongs to another history: a recovery could not see it, or a replaced machine has written it since. */
  isRival = ({ id }) => ![this.#inCharge, this.#newest].includes(this.#authors.get(id)) && !this.#inherited.has(id);

  /** @param held The whole roots that the holder has besides. */
  checkArrival(holder, id, held) {
    const author = this.#authors.get(id);
    if (
      author === this.#inCharge ||
      author === this.#newest ||
      !held.some((root) => this.#authors.get(root.id) === this.#inCharge)
    )
      return;
    throw new Violation('one writer', `${author.name} wrote over the root of ${this.#inCharge.name} at ${holder.name}`);
  }
}
