import { z } from 'zod';
import { formatDate } from '../base/dates.js';
import type { Environment } from '../base/environment.js';
import type { PackId } from '../base/ids.js';
import { EMPTY_HEAD, type Head, headSchema } from '../base/pack-store.js';
import { countSchema, hexSchema } from '../base/records.js';
import { openStateFile, type State } from '../base/state-file.js';
import { rootRefSchema } from '../peer/holder.js';
import type { Root } from './root.js';

const conflictSchema = z.object({ holder: z.string(), machine: z.string(), seq: countSchema, time: z.number() });
export type Conflict = z.infer<typeof conflictSchema>;

const writerSchema = z.object({
  /** Heads that are not published yet, oldest first, each with the packs that must have k shards first. */
  queue: z.array(z.object({ head: headSchema, waitingFor: z.array(hexSchema<PackId>(64)) })).default([]),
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
});
/** The contents of writer.json: what this node has published, and what it has yet to publish. */
export type Writer = z.infer<typeof writerSchema>;

export function openWriterFile(path: string, { disk }: Pick<Environment, 'disk'>): Promise<State<Writer>> {
  return openStateFile(disk, path, writerSchema);
}

/**
 * Makes a node the writer that follows `root`.
 * @param highestSeq The highest sequence number of any root at any holder.
 * @param rollBack The head is an earlier one. It gets a new headSeq, so that it outranks the heads that followed it.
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

export function describeConflict({ holder, machine, time }: Conflict): string {
  return (
    `Another copy of this node has written to the backup (on ${machine}, ${formatDate(time)}, seen at ${holder}), ` +
    'so this one has stopped writing.\n' +
    'To stand down, run "dibs stop" here. To make this the one in charge, stop the other and run "dibs resume --take-over".'
  );
}

/** The newest head, published or not. */
export const newestHead = ({ queue, head }: Writer): Head => queue.at(-1)?.head ?? head;
