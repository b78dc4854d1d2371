import { z } from 'zod';
import { formatDate } from '../base/dates.js';
import type { Environment } from '../base/environment.js';
import type { PackId } from '../base/ids.js';
import { EMPTY_HEAD, type Head, headSchema } from '../base/pack-store.js';
import type { Random } from '../base/random.js';
import { countSchema, hexSchema } from '../base/records.js';
import { openStateFile, type State } from '../base/state-file.js';
import type { Peer } from '../peer/contracts/contracts.js';
import { rootRefSchema } from '../peer/holder.js';
import { type Authored, type Lineage, lineageAfter, lineageSchema } from './lineage.js';
import type { Root } from './root.js';

const conflictSchema = z.object({ holder: z.string(), machine: z.string(), seq: countSchema, time: z.number() });
export type Conflict = z.infer<typeof conflictSchema>;

const queuedHeadSchema = z.object({
  head: headSchema,
  /** The packs that must have k shards first. */
  waitingFor: z.array(hexSchema<PackId>(64)),
  /** Those of them that no earlier head needs. The others were stored once, and have lost holders since. */
  brings: z.array(hexSchema<PackId>(64)).default([]),
});
export type QueuedHead = z.infer<typeof queuedHeadSchema>;

const writerSchema = z.object({
  /** Heads that are not published yet, oldest first. */
  queue: z.array(queuedHeadSchema).default([]),
  /** The head of the newest root. */
  head: headSchema.default(EMPTY_HEAD),
  /** The sequence number of the first root that had this head. */
  headSeq: countSchema.optional(),
  /** The sequence number of the first root that had the newest published snapshot. */
  snapshotRootSeq: countSchema.default(0),
  /** The last roots that this node wrote, oldest first. */
  written: z.array(rootRefSchema).default([]),
  /** Roots up to this number were seen and replaced by a take-over. */
  replacedSeq: z.number().default(-1),
  /** The newest root, in base64, and a digest of what it says. */
  root: z.object({ bytes: z.string(), digest: z.string() }).optional(),
  conflict: conflictSchema.optional(),
  /**
   * What this node's roots say of their writer, and the last sequence number that it is known to hold for. Release
   * 0.1.0 keeps this field as it is, so a higher number elsewhere in the file shows that it has written since.
   */
  lineage: lineageSchema.extend({ throughSeq: z.number() }).optional(),
  /**
   * For each holder, the root that it had before it was last sent one, and then the root that was sent. Its newest root
   * is one of the two, however long it stays away, unless another copy of this node has written to it.
   */
  atHolders: z.record(z.string(), z.array(rootRefSchema)).optional(),
  /**
   * For each holder, the `way` to it that the root of `throughSeq` gives, and the first root that gave this one. A
   * recovery that starts from an older root does not find the holder.
   */
  named: z
    .object({
      throughSeq: countSchema,
      holders: z.record(z.string(), z.object({ way: z.string(), since: countSchema })),
    })
    .optional(),
});
/** The contents of writer.json: what this node has published, and what it has yet to publish. */
export type Writer = z.infer<typeof writerSchema>;

export function openWriterFile(path: string, { disk }: Pick<Environment, 'disk'>): Promise<State<Writer>> {
  return openStateFile(disk, path, writerSchema);
}

/** The highest sequence number that this node has written or replaced. Its next root is above it. */
export const lastSeqOf = ({ written, replacedSeq }: Writer): number => Math.max(written.at(-1)?.seq ?? -1, replacedSeq);

/** This node's lineage. Undefined until it has written a root or made a recovery with a version that names writers. */
export function lineageOf(writer: Writer): Lineage | undefined {
  if (!writer.lineage) return undefined;
  const { id, former, unnamedSeq, throughSeq } = writer.lineage;
  const lastSeq = lastSeqOf(writer);
  return { id, former, unnamedSeq: lastSeq > throughSeq ? lastSeq : unnamedSeq };
}

/** What `named` has for a holder, unless release 0.1.0 has written roots since. */
const namingOf = (writer: Writer, id: string): { way: string; since: number } | undefined =>
  writer.named?.throughSeq === lastSeqOf(writer) ? writer.named.holders[id] : undefined;

const wayTo = (peer: Peer): string => (peer.kind === 'folder' ? peer.path : [peer.mode, ...peer.addresses].join(' '));

/**
 * The first root that leads to the holder where it is now. If that is not known, the newest root stands for it. If the holder
 * has moved since that, there is none yet.
 */
export function namedSince(writer: Writer, peer: Peer): number {
  const naming = namingOf(writer, peer.id);
  if (!naming) return lastSeqOf(writer);
  return naming.way === wayTo(peer) ? naming.since : Infinity;
}

/** The value of `named` once a root with this number and these peers is written. */
export function namedAfter(writer: Writer, seq: number, peers: readonly Peer[]): Writer['named'] {
  const holders = peers.map((peer) => {
    const way = wayTo(peer);
    const before = namingOf(writer, peer.id);
    return [peer.id, before?.way === way ? before : { way, since: seq }] as const;
  });
  return { throughSeq: seq, holders: Object.fromEntries(holders) };
}

const MOST_SKIPPED_SEQS = 1000;

export interface Succession {
  /** Holders' newest roots. The new writer may replace these, and all that led to them. */
  seen: readonly Authored[];
  /** The numbers of holders' newest roots that are damaged. A holder takes only a root with a higher one. */
  damagedSeqs?: readonly number[];
  random: Random;
}

/** Makes this node a new writer. It keeps its head, which will outrank every root that was seen. */
export function beginNewWriter(writer: Writer, { seen, damagedSeqs = [], random }: Succession): void {
  const own = lineageOf(writer);
  const signedSeq = Math.max(lastSeqOf(writer), ...seen.map(({ seq }) => seq));
  // Any holder can list any number, so only a near one is followed.
  const highestSeq = Math.max(signedSeq, ...damagedSeqs.filter((seq) => seq <= signedSeq + MOST_SKIPPED_SEQS));
  // A clone writes under our id. Vouching for that id up to our own last number would cover the clone's later roots
  // too, at holders that were not asked. Our own later roots are still known by `atHolders`.
  const underOwnId = seen.filter((root) => own && root.writer?.id === own.id).map(({ seq }) => seq);
  const ownSeq = underOwnId.length > 0 ? Math.max(...underOwnId) : lastSeqOf(writer);
  const replaced = [...seen, { seq: ownSeq, writer: own }];
  Object.assign(writer, {
    headSeq: undefined,
    snapshotRootSeq: highestSeq + 1,
    written: [],
    replacedSeq: highestSeq,
    root: undefined,
    conflict: undefined,
    named: undefined,
    lineage: { ...lineageAfter(replaced, random), throughSeq: highestSeq },
  } satisfies Partial<Writer>);
}

/**
 * Makes this node a new writer that carries on from the head of `root`.
 * @param rollBack The head is an earlier one. It gets a new headSeq, so that it outranks the heads that followed it.
 */
export function adoptRoot(
  writer: Writer,
  root: Pick<Root, 'head' | 'headSeq'>,
  succession: Succession,
  rollBack: boolean,
): void {
  const highestSeq = Math.max(...succession.seen.map(({ seq }) => seq));
  // Going back to a date gives up all that came later, whoever wrote it: a thief may name a new writer in every root.
  const seen = rollBack ? [...succession.seen, { seq: highestSeq }] : succession.seen;
  beginNewWriter(writer, { ...succession, seen });
  writer.queue = [];
  writer.head = root.head;
  if (rollBack) return;
  writer.headSeq = root.headSeq;
  writer.snapshotRootSeq = root.headSeq;
}

export function describeConflict({ holder, machine, time }: Conflict): string {
  return (
    `Another copy of this node has written to the backup (on ${machine}, ${formatDate(time)}, seen at ${holder}), ` +
    'so this one has stopped writing.\n' +
    'To stand down, run "dibs stop" here. To make this the one in charge, stop the other and run "dibs resume --take-over". ' +
    'With "--keep other" it keeps the snapshots of the other copy, and with "--keep this" those of this one.'
  );
}

/** The newest head, published or not. */
export const newestHead = ({ queue, head }: Writer): Head => queue.at(-1)?.head ?? head;
