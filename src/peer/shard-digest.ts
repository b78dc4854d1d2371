import { createHash } from 'node:crypto';
import type { ShardName } from '../base/ids.js';

/** Lets owner and holder see that their lists agree without sending one. */
export function digestOf(names: Iterable<ShardName>): string {
  return createHash('sha256')
    .update([...names].sort().join('\n'))
    .digest('hex');
}
