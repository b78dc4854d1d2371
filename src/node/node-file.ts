import { z } from 'zod';
import { hexSchema } from '../base/records.js';

/** node.json: what is known of the node besides its key, peers and root. It is written last, and makes the node exist. */
export const nodeFileSchema = z.looseObject({
  name: z.string(),
  fingerprint: hexSchema(40),
  /** The owner's secret, sealed with the key, in base64. */
  secret: z.string(),
  /** After a recovery, nothing is backed up or pruned by itself until `resume`. */
  paused: z.boolean().default(false),
  /** The ways to reach holders that the last saved kit has. */
  kit: z.array(z.string()).optional(),
  /** By source set: why its last backup failed, or what it could not read. */
  backupTrouble: z.record(z.string(), z.string()).default({}),
  /** Those of them that failed outright. */
  failedBackups: z.array(z.string()).optional(),
  /** A sudden mass change that the user has not looked at yet. */
  alarm: z.object({ snapshot: z.string(), reason: z.string() }).optional(),
  lastPrune: z.number(),
});
export type NodeFile = z.infer<typeof nodeFileSchema>;
