import { UsageError } from '../base/errors.js';
import type { Status } from '../status/status.js';
import type { Ask } from './connect.js';

/** The status after the holders have been asked what they have. A daemon of release 0.1.0 gives only its last view. */
export function freshStatus(ask: Ask): Promise<Status> {
  return ask('status', { fresh: true }).catch((error: unknown) => {
    if (!(error instanceof UsageError)) throw error;
    return ask('status', {});
  });
}
