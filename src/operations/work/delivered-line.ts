import { formatSize } from '../../base/units.js';
import type { Delivered } from './count-delivered.js';

/** What a retirement has sent, in the same words for the command line and the dashboard. */
export function deliveredLine({ sentBytes, replacedBytes }: Delivered): string {
  const sent = `Sent ${formatSize(sentBytes)} to other holders`;
  return replacedBytes > 0
    ? `${sent}, of which ${formatSize(replacedBytes)} replace shards that they had.`
    : `${sent}.`;
}
