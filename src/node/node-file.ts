import { z } from 'zod';
import type { Disk } from '../base/disk.js';
import { DibsError } from '../base/errors.js';
import { hexSchema } from '../base/records.js';
import { readJson } from '../base/state-file.js';
import type { Paths } from '../config/paths.js';
import { damagedState, hasBeenUsed, orWayBack } from './damaged-state.js';

const finderFactsSchema = z.looseObject({
  /** The holders in the list that it was last seen to keep for this node. */
  peers: z.array(z.object({ id: z.string(), addresses: z.array(z.string()) })),
  folders: z.array(z.string()),
  /** Where its relay was when this node last entered it. That need not be where the finder is. */
  relayHost: z.string().optional(),
  /** The ids of the peers that were at its relay when they were last online. */
  atRelay: z.array(z.string()),
  /** The last attempt to use it, or its relay, failed. */
  isFailing: z.boolean(),
});
export type FinderFacts = z.infer<typeof finderFactsSchema>;

const formerSourceSchema = z.looseObject({
  /** Its real path on this machine. */
  path: z.string(),
  /** It is backed up again once a snapshot has one of these paths. */
  signs: z.array(z.string()),
  /** `watched`: the files that lay in the watched folder itself. */
  kind: z.string(),
  /** The id of the newest snapshot that had it at the recovery. */
  snapshot: z.string().optional(),
});
export type FormerSource = z.infer<typeof formerSourceSchema>;

/** node.json: what is known of the node besides its key, peers and root. It is written last, and makes the node exist. */
export const nodeFileSchema = z.looseObject({
  name: z.string(),
  fingerprint: hexSchema(40),
  /** The owner's secret, sealed with the key, in base64. */
  secret: z.string(),
  /** After a recovery, nothing is backed up or pruned by itself until `resume`. */
  paused: z.boolean().default(false),
  /** Set by `dibs pause`. With `all`, nothing is held for others either. */
  pause: z.looseObject({ since: z.number(), until: z.number().optional(), all: z.boolean() }).optional(),
  /** A root has been sealed here, so writer.json must exist. */
  hasWritten: z.boolean().optional(),
  /** The pause follows the mending of writer.json, and not the recovery of a whole node. */
  mendedWriter: z.boolean().optional(),
  /** The ways to reach holders that the last saved kit has. */
  kit: z.array(z.string()).optional(),
  /** By URL: what each finder has shown that it would do for a recovery. */
  finders: z.record(z.string(), finderFactsSchema).optional(),
  /** The ids of the peers whose last session went through a relay, so that their addresses are in doubt. */
  relayedPeers: z.array(z.string()).optional(),
  /** By source set: why its last backup failed, or what it could not read. */
  backupTrouble: z.record(z.string(), z.string()).default({}),
  /** Those of them that failed outright. */
  failedBackups: z.array(z.string()).optional(),
  /** What backups have pointed out. `source` is as the keys of `backupTrouble`. */
  backupNotices: z
    .array(z.object({ source: z.string(), message: z.string(), time: z.number(), isOnce: z.boolean().optional() }))
    .optional(),
  /** The names, as bytes, of the links that `dibs remove` has taken out of the watched folder since its last backup. */
  removedLinks: z.array(z.string()).optional(),
  /** The snapshots up to this number were made before the last recovery. */
  recoveredSeq: z.number().optional(),
  /** The ids of the unfinished backups that the recovery found. Their files may be nowhere else. */
  recoveredUnfinished: z.array(z.string()).optional(),
  /** The home folders in those snapshots, where they are not this machine's. */
  formerHomes: z.array(z.string()).optional(),
  /** What was backed up before the recovery, and has not been since. Paths are bytes, one character for each. */
  formerSources: z.array(formerSourceSchema).optional(),
  /** A sudden mass change that the user has not looked at yet. */
  alarm: z.object({ snapshot: z.string(), reason: z.string() }).optional(),
  lastPrune: z.number(),
  /** Lets a prune tell that it need not mark again. */
  lastMarking: z
    .object({ time: z.number(), seqsWithoutSnapshot: z.number(), writer: z.string().optional() })
    .optional(),
});
export type NodeFile = z.infer<typeof nodeFileSchema>;

/** Undefined if the folder has no node. @throws DamagedState if it has one whose node.json is damaged or missing. */
export async function readNodeFile(paths: Paths, disk: Disk): Promise<NodeFile | undefined> {
  const node = await orWayBack(readJson(disk, paths.node, nodeFileSchema), 'node', paths, disk);
  if (!node && (await hasBeenUsed(paths, disk))) throw await damagedState('node', paths, disk);
  return node;
}

/** @throws DibsError if the folder has no node.json. A node that has lost it is not told to start afresh. */
export async function checkNodeExists(paths: Paths, disk: Disk): Promise<void> {
  if ((await disk.sizeOf(paths.node)) !== undefined) return;
  if (await hasBeenUsed(paths, disk)) throw await damagedState('node', paths, disk);
  throw new DibsError(
    `There is no node in ${paths.top}.\nMake one with "dibs init", or bring one back with "dibs recover --kit FILE".`,
  );
}
