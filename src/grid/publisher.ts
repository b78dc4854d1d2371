import { toHex } from '../base/bytes.js';
import { Semaphore } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import type { HolderId, PackId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { Head } from '../base/pack-store.js';
import { encodeRecord } from '../base/records.js';
import type { State } from '../base/state-file.js';
import { taggedHash } from '../crypto/hashes.js';
import type { Identity } from '../crypto/identity.js';
import type { RootRef } from '../peer/holder.js';
import { lineageAfter } from './lineage.js';
import { type NodeRecord, type Root, sealRoot } from './root.js';
import {
  adoptRoot,
  beginNewWriter,
  type Succession,
  type Conflict,
  lastSeqOf,
  lineageOf,
  namedAfter,
  newestHead,
  type QueuedHead,
  type Writer,
} from './writer-file.js';

/** Decides what the root says, and seals it. Its state is not a cache: it is how a node knows that it is the writer. */
export class Publisher {
  readonly #sealing = new Semaphore();
  /** What `noteSending` has been told and has not stored yet. */
  readonly #unnoted = new Map<HolderId, RootRef[]>();
  /** The last heads that this process has replaced, oldest first, each with the first root that had it. */
  #formerHeads: { generation: number; seq: number }[] = [];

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

  /** The first root that is known to have a head of this generation or a later one. Infinity if there is none. */
  firstRootFrom(generation: number): number {
    const { head, headSeq = Infinity } = this.state.value;
    const heads = [...this.#formerHeads, { generation: head.generation, seq: headSeq }];
    return heads.find((each) => each.generation >= generation)?.seq ?? Infinity;
  }

  get currentBytes(): Buffer {
    return Buffer.from(this.state.value.root!.bytes, 'base64');
  }

  /**
   * Records, durably, that a holder which has the root `had` is about to be sent `root`. The couriers of all holders do
   * this at the same moment, and the first write stores it for all of them.
   */
  async noteSending(holder: HolderId, had: RootRef | undefined, root: RootRef): Promise<void> {
    const refs = (had ? [had, root] : [root]).map(({ seq, id }) => ({ seq, id }));
    this.#unnoted.set(holder, refs);
    try {
      await this.state.update((writer) => {
        writer.atHolders = { ...writer.atHolders, ...Object.fromEntries(this.#unnoted) };
      });
    } finally {
      if (this.#unnoted.get(holder) === refs) this.#unnoted.delete(holder);
    }
  }

  /** Queues a head, durably. It can be published once the packs in `waitingFor` are settled. */
  enqueue(queued: QueuedHead): Promise<void> {
    return this.state.update(({ queue }) => {
      queue.push(queued);
      // A full queue loses a head from the middle: the oldest will be ready first, and the newest has everything.
      if (queue.length <= LIMITS.queuedHeads) return;
      const at = Math.floor(LIMITS.queuedHeads / 2);
      const [dropped] = queue.splice(at, 1);
      queue[at]!.brings = [...dropped!.brings, ...queue[at]!.brings];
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
      const seq = Math.max(0, lastSeqOf(before)) + 1;
      const lineage = lineageOf(before) ?? lineageAfter([{ seq: lastSeqOf(before) }], this.env.random);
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
        writer: lineage,
      });
      if (ready && before.headSeq !== undefined) {
        const former = { generation: before.head.generation, seq: before.headSeq };
        this.#formerHeads = [...this.#formerHeads, former].slice(-LIMITS.rememberedRoots);
      }
      await this.state.update((writer) => {
        if (head.snapshotSeq !== writer.head.snapshotSeq) writer.snapshotRootSeq = seq;
        writer.queue = writer.queue.filter((queued) => queued.head.generation > head.generation);
        writer.named = namedAfter(writer, seq, node.peers);
        writer.written = [...writer.written, { seq, id }].slice(-LIMITS.rememberedRoots);
        writer.lineage = { ...lineage, throughSeq: seq };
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
   * Makes this node a new writer, after a conflict.
   * @param root The other copy's root to carry on from. Without one, this copy keeps its own head.
   * @param found `seen` are the holders' newest roots that another copy wrote.
   * @param prepare Runs first, while no root can be sealed.
   */
  takeOver(
    root: Pick<Root, 'head' | 'headSeq'> | undefined,
    found: Omit<Succession, 'random'>,
    prepare: () => Promise<void>,
  ): Promise<void> {
    return this.#sealing.run(async () => {
      await prepare();
      this.#formerHeads = [];
      const succession = { ...found, random: this.env.random };
      await this.state.update((writer) => {
        if (root) adoptRoot(writer, root, succession, false);
        else beginNewWriter(writer, succession);
      });
    });
  }
}
