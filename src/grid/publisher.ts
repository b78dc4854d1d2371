import { toHex } from '../base/bytes.js';
import { Semaphore } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import type { PackId } from '../base/ids.js';
import type { Head } from '../base/pack-store.js';
import { encodeRecord } from '../base/records.js';
import type { State } from '../base/state-file.js';
import { taggedHash } from '../crypto/hashes.js';
import type { Identity } from '../crypto/identity.js';
import type { RootRef } from '../peer/holder.js';
import { type NodeRecord, type Root, sealRoot } from './root.js';
import { adoptRoot, type Conflict, newestHead, type Writer } from './writer-file.js';

const REMEMBERED_ROOTS = 256;
const QUEUED_HEADS = 32;

/** Decides what the root says, and seals it. Its state is not a cache: it is how a node knows that it is the writer. */
export class Publisher {
  readonly #sealing = new Semaphore();

  constructor(
    readonly state: State<Writer>,
    private readonly identity: Identity,
    private readonly nodeRecord: () => NodeRecord,
    private readonly env: Environment,
  ) {}

  /** The newest head, published or not. */
  get head(): Head {
    return newestHead(this.state.value);
  }

  get conflict(): Conflict | undefined {
    return this.state.value.conflict;
  }

  /** The root that holders should have. */
  get current(): RootRef | undefined {
    return this.state.value.written.at(-1);
  }

  get currentBytes(): Buffer {
    return Buffer.from(this.state.value.root!.bytes, 'base64');
  }

  /** Whether a holder's newest root is one that this node wrote, or knowingly replaced. */
  isOurs({ seq, id }: RootRef): boolean {
    const { written, replacedSeq } = this.state.value;
    // Only the last roots are remembered. An older one is taken for ours, or a holder that returns after a long absence
    // would stop this node.
    const forgottenSeq = written.length === REMEMBERED_ROOTS ? written[0]!.seq - 1 : -1;
    return seq <= Math.max(replacedSeq, forgottenSeq) || written.some((root) => root.id === id && root.seq === seq);
  }

  /** Queues a head, durably. It can be published once the packs in `waitingFor` are settled. */
  enqueue(head: Head, waitingFor: PackId[]): Promise<void> {
    return this.state.update(({ queue }) => {
      queue.push({ head, waitingFor });
      // A full queue loses a head from the middle: the oldest will be ready first, and the newest has everything.
      if (queue.length > QUEUED_HEADS) queue.splice(QUEUED_HEADS / 2, 1);
    });
  }

  /** Seals a new root if a newer head is ready or the node has changed. Returns whether it did. */
  advance(isSettled: (pack: PackId, head: Head) => boolean): Promise<boolean> {
    return this.#sealing.run(async () => {
      const before = this.state.value;
      const ready = before.queue.findLast(({ head, waitingFor }) =>
        waitingFor.every((pack) => isSettled(pack, head)),
      )?.head;
      const head = ready ?? before.head;
      const node = this.nodeRecord();
      const digest = toHex(taggedHash('root-digest', encodeRecord({ head, node })));
      if (digest === before.root?.digest) return false;
      const seq = Math.max(before.written.at(-1)?.seq ?? 0, before.replacedSeq) + 1;
      const id = toHex(this.env.random.bytes(16));
      // A root that repeats the head keeps its headSeq, so that it does not outrank a root with a later head.
      const headSeq = ready ? seq : Math.min(seq, before.headSeq ?? seq);
      const bytes = await sealRoot(this.identity, {
        type: 'root',
        seq,
        id,
        time: this.env.clock.now(),
        head,
        headSeq,
        node,
      });
      await this.state.update((writer) => {
        if (head.snapshotSeq !== writer.head.snapshotSeq) writer.snapshotRootSeq = seq;
        writer.queue = writer.queue.filter((queued) => queued.head.generation > head.generation);
        writer.written = [...writer.written, { seq, id }].slice(-REMEMBERED_ROOTS);
        Object.assign(writer, { head, headSeq, root: { bytes: bytes.toString('base64'), digest } });
      });
      return true;
    });
  }

  /** Has the next `advance` seal a new root even if nothing changed, because a holder's copy is damaged. */
  reissue(): Promise<void> {
    return this.state.update(({ root }) => {
      if (root) root.digest = '';
    });
  }

  /** Stops all writing until `takeOver` or `clearConflict`. A restart does not end that. */
  standDown(conflict: Conflict): Promise<void> {
    return this.state.update((writer) => {
      writer.conflict ??= conflict;
    });
  }

  /** Lets this node write again, from its own head. It is safe only if no holder has the other copy's root any more. */
  clearConflict(): Promise<void> {
    return this.state.update((writer) => {
      delete writer.conflict;
    });
  }

  /**
   * Makes this node the writer that follows another copy's root.
   * @param prepare Runs first, while no root can be sealed.
   */
  takeOver(root: Pick<Root, 'head' | 'headSeq'>, highestSeq: number, prepare: () => Promise<void>): Promise<void> {
    return this.#sealing.run(async () => {
      await prepare();
      await this.state.update((writer) => adoptRoot(writer, root, highestSeq, false));
    });
  }
}
