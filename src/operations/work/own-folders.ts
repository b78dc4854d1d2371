import type { OwnFolders } from '../../backup/scan/entry-on-disk.js';
import { rawOf } from '../../base/raw-path.js';
import type { NodeWith } from '../../node/parts.js';
import { filesOf } from '../../platform/file-calls.js';

/** The node's own folders, which a scan leaves out. Otherwise each backup would store the shards of the last. */
export async function ownFoldersOf({
  paths,
  identity,
  env,
}: NodeWith<'env' | 'identity' | 'paths'>): Promise<OwnFolders> {
  const files = filesOf(env.workers);
  const ids: string[] = [];
  for (const folder of [paths.top, paths.held, paths.outbox, paths.inbox, paths.database, paths.scratch]) {
    const stats = await files.stat(rawOf(folder)).catch(() => undefined);
    if (stats) ids.push(`${stats.dev}:${stats.ino}`);
  }
  return { ids, nameAtHolders: identity.fingerprint };
}
