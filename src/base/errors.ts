import { IS_WINDOWS } from './system.js';

/** A failure that the user can understand and act on. Any other thrown value is a bug or a system error. */
export class DibsError extends Error {
  /** @param message What failed, why, and what to do next, in one or two lines. */
  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** Wrong usage or config. */
export class UsageError extends DibsError {}

/** Stored or received bytes are not what they claim to be. */
export class FormatError extends DibsError {}

/** The user, or a shutdown, stopped the work. */
export class Interrupted extends DibsError {
  constructor(message = 'Interrupted.') {
    super(message);
  }
}

/** The user has paused backups and transfers. */
export class Paused extends DibsError {}

export const EXIT = { done: 0, failed: 1, usage: 2, partial: 3, interrupted: 130 } as const;

export function exitCodeOf(error: unknown): number {
  if (error instanceof UsageError) return EXIT.usage;
  return error instanceof Interrupted ? EXIT.interrupted : EXIT.failed;
}

/** The `ENOENT`-style code of a system error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

const SYSTEM_REASONS: Record<string, string> = {
  EACCES: 'permission denied',
  EPERM: 'not permitted',
  ENOENT: 'no such file or folder',
  ENOTDIR: 'not a folder',
  EISDIR: 'it is a folder',
  EEXIST: 'the name is taken',
  ELOOP: 'too many links in a row',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the file is too large for this disk',
  EROFS: 'the disk is read-only',
  EIO: 'the disk reported an error',
  ENOTSUP: 'the file system does not support it',
  ENAMETOOLONG: 'the name is too long',
  ENOTCONN: 'its disk is no longer connected',
  ENOANSWER: 'its disk does not answer',
  ECONNREFUSED: 'nothing listens there',
  ENOTFOUND: 'the host name is unknown',
  ...(IS_WINDOWS && { EBUSY: 'another program has it locked', EPERM: 'access is denied' }),
};

/** The cause in a few words, to follow a colon. */
export function reasonOf(error: unknown): string {
  return SYSTEM_REASONS[codeOf(error) ?? ''] ?? (error instanceof Error ? error.message : String(error));
}

/** A whole message for any thrown value. */
export function messageOf(error: unknown): string {
  const path = (error as { path?: unknown } | null | undefined)?.path;
  if (typeof path !== 'string') return reasonOf(error);
  return `Cannot use ${path}: ${reasonOf(error)}.${isDiskFull(error) ? ' Free some space there.' : ''}`;
}

export function isDiskFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
}

/** For `.catch`: turns "no such file" into undefined and rethrows the rest. */
export function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
