import { SECOND } from '../../base/clock.js';
import { DibsError, FormatError, UsageError } from '../../base/errors.js';
import type { RateLimit } from '../../base/rate-limit.js';

export type Status = 400 | 403 | 404 | 409 | 413 | 429 | 500 | 503;

/** The finder's "no", with its HTTP status. `details` go into the JSON answer. */
export class Rejection extends DibsError {
  constructor(
    readonly status: Status,
    message: string,
    readonly details: { seq?: number; retryAfter?: number } = {},
  ) {
    super(message);
  }
}

/** Undefined for a fault of the finder's own. */
export function rejectionOf(error: unknown): Rejection | undefined {
  if (error instanceof Rejection) return error;
  return error instanceof FormatError || error instanceof UsageError ? new Rejection(400, error.message) : undefined;
}

export function checkRate(limit: RateLimit, caller: string, what: string): void {
  const retryAfter = Math.ceil(limit.take(caller) / SECOND);
  if (retryAfter > 0)
    throw new Rejection(429, `Too many ${what} from this address. Try again in ${retryAfter} s.`, { retryAfter });
}
