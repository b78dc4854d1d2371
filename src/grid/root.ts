import { z } from 'zod';
import { FormatError } from '../base/errors.js';
import { headSchema } from '../base/pack-store.js';
import { bytesSchema, countSchema, decodeRecord, encodeRecord } from '../base/records.js';
import { SECRET_BYTES } from '../crypto/hashes.js';
import type { Identity } from '../crypto/identity.js';
import { peerSchema } from '../peer/contracts/contracts.js';
import { type Holder, type RootRef, rootRefSchema, unwrapRoot, wrapRoot } from '../peer/holder.js';
import { lineageSchema } from './lineage.js';

/** The node itself, as recovery rebuilds it. */
const nodeRecordSchema = z.object({
  name: z.string(),
  /** The host name of the machine that wrote the root. */
  machine: z.string(),
  secret: bytesSchema.refine((secret) => secret.length === SECRET_BYTES),
  peers: z.array(peerSchema),
  /** The text of config.toml. */
  config: z.string(),
});
export type NodeRecord = z.infer<typeof nodeRecordSchema>;

const rootSchema = rootRefSchema.extend({
  type: z.literal('root'),
  time: z.number(),
  head: headSchema,
  /** The sequence number of the first root that had this head. */
  headSeq: countSchema,
  node: nodeRecordSchema,
  /** It stands here and not in the head, which release 0.1.0 would copy into roots of its own after a recovery. */
  writer: lineageSchema.optional(),
});
/** The sealed record that every holder keeps, from which a recovery finds all the rest. */
export type Root = z.infer<typeof rootSchema>;

/** Orders roots by their backup first: a root that only copied an old head is not newer than a later head. */
export function compareRoots(a: Pick<Root, 'seq' | 'headSeq'>, b: Pick<Root, 'seq' | 'headSeq'>): number {
  return a.headSeq - b.headSeq || a.seq - b.seq;
}

export async function sealRoot(identity: Identity, root: Root): Promise<Buffer> {
  return wrapRoot(root, await identity.seal(encodeRecord(root)));
}

/**
 * Anyone can alter the envelope, as it is not signed. So one that claims a newer format is treated as damaged, and not
 * as the work of a newer dibs, which would stop this node.
 */
function sealedPart(envelope: Uint8Array): Buffer {
  try {
    return unwrapRoot(envelope).sealed;
  } catch (cause) {
    throw new FormatError('Its root is damaged.', { cause });
  }
}

/** @throws FormatError unless the holder has that root, and it is ours. */
export async function fetchRoot(holder: Holder, ref: RootRef, identity: Identity, signal: AbortSignal): Promise<Root> {
  const bytes = await holder.getRoot(ref.id, signal);
  if (!bytes) throw new FormatError('It lists a root that it does not have.');
  const root = decodeRecord(rootSchema, await identity.open(sealedPart(bytes), 'Its root'), 'Its root');
  if (root.seq !== ref.seq || root.id !== ref.id) throw new FormatError('It passed one root off as another.');
  // Roots are ordered by headSeq first, so one whose headSeq is too high would outrank the roots that follow it.
  if (root.headSeq > root.seq) throw new FormatError('Its root is older than its own head.');
  return root;
}
