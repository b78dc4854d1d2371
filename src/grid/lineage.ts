import { z } from 'zod';
import { toHex } from '../base/bytes.js';
import { LIMITS } from '../base/limits.js';
import type { Random } from '../base/random.js';
import { hexSchema } from '../base/records.js';

const ID_BYTES = 8;
const writerIdSchema = hexSchema(2 * ID_BYTES);
const seqSchema = z.int().min(-1);

/**
 * Who wrote a root, and whose roots that writer carries on from. Sequence numbers cannot say this: two copies of a node
 * that are cut off from each other count up from the same number.
 */
export const lineageSchema = z.object({
  /** It is new after each recovery and take-over. A clone of the state folder has the same one. */
  id: writerIdSchema,
  /** Earlier writers, each with the last of its roots that was carried on from, or knowingly replaced. */
  former: z.array(z.tuple([writerIdSchema, seqSchema])).max(LIMITS.formerWriters),
  /**
   * Up to this number, the history does not say who wrote it, so only the number can judge. That is so for what
   * release 0.1.0 wrote or recovered, for all that `recover --at` gave up, and for writers that no longer fit the list.
   */
  unnamedSeq: seqSchema,
});
export type Lineage = z.infer<typeof lineageSchema>;

/** As much of a root as says where it stands in the history. A root of release 0.1.0 has no `writer`. */
export interface Authored {
  seq: number;
  writer?: Lineage;
}

/** The lineage of a new writer that carries on from, or knowingly replaces, these roots and all that led to them. */
export function lineageAfter(roots: readonly Authored[], random: Random): Lineage {
  const lastSeqOf = new Map<string, number>();
  let unnamedSeq = -1;
  for (const { seq, writer } of roots) {
    // A root cannot vouch for anything later than itself.
    unnamedSeq = Math.max(unnamedSeq, Math.min(seq, writer?.unnamedSeq ?? seq));
    for (const [id, lastSeq] of writer ? [...writer.former, [writer.id, seq] as const] : [])
      lastSeqOf.set(id, Math.max(lastSeqOf.get(id) ?? -1, Math.min(seq, lastSeq)));
  }
  const newestFirst = [...lastSeqOf].sort(([, a], [, b]) => b - a);
  const [, droppedSeq = -1] = newestFirst[LIMITS.formerWriters] ?? [];
  return {
    id: toHex(random.bytes(ID_BYTES)),
    former: newestFirst.slice(0, LIMITS.formerWriters),
    unnamedSeq: Math.max(unnamedSeq, droppedSeq),
  };
}

/** Whether an earlier writer wrote the root before it was succeeded, and not afterwards. */
export function descendsFrom({ former }: Lineage, { seq, writer }: Authored): boolean {
  return former.some(([id, lastSeq]) => id === writer?.id && seq <= lastSeq);
}
