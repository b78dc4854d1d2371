import type { Environment } from '../base/environment.js';
import { DibsError } from '../base/errors.js';
import { writeJson } from '../base/state-file.js';
import type { Paths } from '../config/paths.js';
import type { Root } from '../grid/root.js';
import { nodeFileOf, type NodeKey } from '../node/create-node.js';
import { keepDamaged } from '../node/own-root.js';
import type { Peer } from '../peer/contracts/contracts.js';
import type { Mending } from './inspect-folder.js';

/** Whether the node's own last root is not enough to mend it, so that the holders must be asked for theirs. */
export function needsHolders({ broken, adoptsRoot, ownRoot }: Mending): boolean {
  return adoptsRoot || (!ownRoot && broken.some((file) => file !== 'key'));
}

interface Replacements {
  key: NodeKey;
  /** The root from which the files are rebuilt, and its peers. Only key.asc can be mended without. */
  source: { root: Root; peers: Peer[] } | undefined;
  /** The new text of config.toml, if it is to change. */
  config: string | undefined;
  /** The ways of the kit that was used. */
  ways: string[] | undefined;
}

/**
 * Replaces the broken state files, and leaves all else as it is. The caller must hold the lock. If writer.json is among
 * them, it is removed, and the caller must adopt a root.
 */
export async function mendFiles(
  { broken, adoptsRoot, intact, ownRoot }: Mending,
  { key, source, config, ways }: Replacements,
  paths: Paths,
  env: Environment,
): Promise<void> {
  const { disk } = env;
  if (adoptsRoot && intact && source && !source.root.node.secret.equals(intact.secret)) {
    throw new DibsError(
      'The holders have another backup under this key, so this node cannot be mended from them.\nGet it with "dibs recover" in a new DIBS_DIR.',
    );
  }
  for (const file of broken) await keepDamaged(paths[file], env);
  if (broken.includes('key')) await disk.write(paths.key, [Buffer.from(key.stored.armor())]);
  if (config !== undefined) await disk.write(paths.config, [Buffer.from(config)]);
  if (!source) return;
  // The node's own last root may have contracts that no holder has heard of yet.
  if (broken.includes('contracts'))
    await writeJson(disk, paths.contracts, { peers: ownRoot?.node.peers ?? source.peers });
  if (intact && !adoptsRoot) return;
  // The node is paused. A lost node.json may have said that its commands were never reviewed, and a writer.json from
  // too few holders may be an old one, which a backup would make the newest.
  const node = intact?.node ?? (await nodeFileOf({ ...source.root.node, paused: true, kit: ways }, key, env));
  await writeJson(disk, paths.node, { ...node, paused: true, hasWritten: true, mendedWriter: adoptsRoot || undefined });
  // With `hasWritten` stored, a crash from here on leaves a node that asks to be mended again.
  if (broken.includes('writer')) await disk.remove(paths.writer);
}
