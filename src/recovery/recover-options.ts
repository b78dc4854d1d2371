import { z } from 'zod';
import type { Kit } from '../node/kit.js';
import type { NodeOptions } from '../node/node.js';
import type { Given } from '../operations/operation.js';
import { absolutePath, milliseconds, timestamp } from '../operations/params.js';

/** A recovery has no open node to work on. It has a state folder to fill, and the kit. */
export interface RecoveryContext extends Omit<NodeOptions, 'guest'> {
  kit: Kit;
}

export const RECOVER_PARAMS = {
  /** Addresses and folders of holders, besides those in the kit. */
  addresses: z.array(z.string()),
  folders: z.array(absolutePath),
  finders: z.array(z.string()).optional(),
  to: absolutePath,
  /** The user named no folder. A node that is only mended then restores no files, since it still has them. */
  isDefaultTarget: z.boolean().optional(),
  /** Put the files back where they came from, and make the links again. Only streams then go to `to`. */
  inPlace: z.boolean().optional(),
  listen: z.string().optional(),
  at: timestamp.optional(),
  waitMs: milliseconds.optional(),
  /** Leave the live node in charge. The state folder is then a temporary one. */
  filesOnly: z.boolean(),
};

export type RecoverOptions = RecoveryContext & Given<typeof RECOVER_PARAMS>;
export type RebuildOptions = Omit<RecoverOptions, 'to'>;
