import { z } from 'zod';
import { toHex } from '../base/bytes.js';
import { Semaphore } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import type { PackId } from '../base/ids.js';
import { EMPTY_HEAD, type Head, headSchema } from '../base/pack-store.js';
import { countSchema, encodeRecord, hexSchema } from '../base/records.js';
import { openStateFile, type State } from '../base/state-file.js';
import { taggedHash } from '../crypto/hashes.js';
import type { Identity } from '../crypto/identity.js';
import { type RootRef, rootRefSchema } from '../peer/holder.js';
import { type NodeRecord, type Root, sealRoot } from './root.js';

const REMEMBERED_ROOTS = 256;
const QUEUED_HEADS = 32;

const conflictSchema = z.object({ holder: z.string(), machine: z.string(), seq: countSchema, time: z.number() });
export type Conflict = z.infer<typeof conflictSchema>;

const writerSchema = z.object({
  /** Heads that are not published yet, oldest first, each with the packs that must have k shards first. */
  queue: z.array(z.object({ head: headSchema, waitingFor: z.array(hexSchema<PackId>(64)) })).default([]),
  head: headSchema.default(EMPTY_HEAD),
  headSeq: countSchema.optional(),
  /** The first root that had the newest published snapshot. */
  snapshotRootSeq: countSchema.default(0),
  /** The last roots that this node wrote, oldest first. */
  written: z.array(rootRefSchema).default([]),
  /** Roots up to this number were seen and replaced by a take-over. */
  replacedSeq: z.number().default(-1),
  /** The newest root, in base64, and a digest of what it says. */
  root: z.object({ bytes: z.string(), digest: z.string() }).optional(),
  conflict: conflictSchema.optional(),
});
type Writer = z.infer<typeof writerSchema>;

export function openWriterFile(path: string, { disk }: Pick<Environment, 'disk'>): Promise<State<Writer>> {
  return openStateFile(disk, path, writerSchema);
}

/**
 * Makes a node the writer that follows `root`.
 * @param highestSeq Of any root at any holder.
 * @param rollBack The head is to win over those of later roots.
 */
export function adoptRoot(
  writer: Writer,
  root: Pick<Root, 'head' | 'headSeq'>,
  highestSeq: number,
  rollBack: boolean,
): void {
  Object.assign(writer, {
    queue: [],
    head: root.head,
    headSeq: rollBack ? undefined : root.headSeq,
    snapshotRootSeq: rollBack ? highestSeq + 1 : root.headSeq,
    written: [],
    replacedSeq: Math.max(highestSeq, writer.written.at(-1)?.seq ?? -1),
    root: undefined,
    conflict: undefined,
  } satisfies Writer);
}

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
    return this.state.value.queue.at(-1)?.head ?? this.state.value.head;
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
    const forgottenSeq = written.length === REMEMBERED_ROOTS ? written[0]!.seq - 1 : -1;
    return seq <= Math.max(replacedSeq, forgottenSeq) || written.some((root) => root.id === id && root.seq === seq);
  }

  enqueue(head: Head, waitingFor: PackId[]): Promise<void> {
    return this.state.update(({ queue }) => {
      queue.push({ head, waitingFor });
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
      const [head, node] = [ready ?? before.head, this.nodeRecord()];
      const digest = toHex(taggedHash('root-digest', encodeRecord({ head, node })));
      if (digest === before.root?.digest) return false;
      const seq = Math.max(before.written.at(-1)?.seq ?? 0, before.replacedSeq) + 1;
      const id = toHex(this.env.random.bytes(16));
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
    return this.state.update(({ root }) => void (root && (root.digest = '')));
  }

  /** Stops all writing, for good, until `takeOver` or `standUp`. */
  standDown(conflict: Conflict): Promise<void> {
    return this.state.update((writer) => void (writer.conflict ??= conflict));
  }

  /** Writes again, from its own head. Only for when no holder has the other copy's root any more. */
  standUp(): Promise<void> {
    return this.state.update((writer) => void delete writer.conflict);
  }

  /** @param prepare Runs first, while nothing is written. */
  takeOver(root: Pick<Root, 'head' | 'headSeq'>, highestSeq: number, prepare: () => Promise<void>): Promise<void> {
    return this.#sealing.run(async () => {
      await prepare();
      await this.state.update((writer) => adoptRoot(writer, root, highestSeq, false));
    });
  }
}
