import { isAbsolute } from 'node:path';
import { z } from 'zod';

// The kinds of parameter that operations share.

export const flag = z.boolean().optional();
export const byteCount = z.int().min(0);
/** In milliseconds. */
export const milliseconds = z.number().min(0);
/** In milliseconds since 1970. */
export const timestamp = z.number();
/** A daemon's own working folder means nothing to its caller. */
export const absolutePath = z.string().refine(isAbsolute, 'It must be an absolute path');
/** The bytes of a path, one character for each. */
export const rawPath = z.string().regex(/^[^\u0100-\uffff]*$/);

/** Which snapshots are meant: one by its id or `latest`, those of a job, or those up to a time. */
export const SNAPSHOT_QUERY = { snapshot: z.string().optional(), job: z.string().optional(), at: timestamp.optional() };

/** Where to look for a path. */
export const WHERE = {
  ...SNAPSHOT_QUERY,
  /** The caller's working folder, for a path that is relative. */
  cwd: z.string().optional(),
  /** For programs: the very bytes of a path in the snapshot, in place of what typed text may mean. */
  exactPath: rawPath.optional(),
};
export type Where = z.output<z.ZodObject<typeof WHERE>>;
