import type { Environment } from '../base/environment.js';
import { DibsError } from '../base/errors.js';
import type { Paths } from '../config/paths.js';
import type { Identity } from '../crypto/identity.js';
import { fingerprintOf } from '../crypto/key-file.js';
import { hasBeenUsed, type StateFile, unlessDamaged } from '../node/damaged-state.js';
import { type NodeFile, readNodeFile } from '../node/node-file.js';
import { openContracts, openSecret, openWriter, readKeyFile } from '../node/open-state.js';
import { ownRoot } from '../node/own-root.js';
import type { Root } from '../grid/root.js';

/** A state folder with a node in it that a recovery is to mend, and not to replace. */
export interface Mending {
  /** The files that are empty, damaged or missing. */
  broken: StateFile[];
  /** The node is to carry on from the newest root at the holders, and not from what writer.json says. */
  adoptsRoot: boolean;
  /** What node.json has, if it is whole. */
  intact: { node: NodeFile; secret: Buffer } | undefined;
  /** The last root that the node sealed, if writer.json is whole and has one. */
  ownRoot: Root | undefined;
}

function occupied({ top }: Paths, whose = 'a node'): DibsError {
  return new DibsError(
    `There is ${whose} in ${top} already, and dibs never overwrites one.\n` +
      'Use "dibs restore", or "recover --files-only --to DIR", or set DIBS_DIR to a new folder.',
  );
}

/**
 * Decides what a recovery with this key may do to the state folder. It changes nothing.
 * @returns Undefined if the folder is free: it has no node, or one that `recover` made and that has not been resumed.
 * @throws DibsError if it has a node that needs no mending, or a node with another key.
 */
export async function inspectFolder(paths: Paths, identity: Identity, env: Environment): Promise<Mending | undefined> {
  const { disk } = env;
  // A recovery that was cut short has left no node.json either, and is to start again. It has made no cache yet, and
  // writes the key and the config only at its very end.
  const has = async (path: string): Promise<boolean> => (await disk.sizeOf(path)) !== undefined;
  const wasWhole = (await has(paths.database)) || ((await has(paths.key)) && (await has(paths.config)));
  const hasRun = wasWhole && (await hasBeenUsed(paths, disk));
  if (!(await has(paths.node)) && !hasRun) return undefined;

  const node = await readNodeFile(paths, disk).catch(unlessDamaged);
  const key = await readKeyFile(paths, env).catch(unlessDamaged);
  const writer = await openWriter(paths, env, node).catch(unlessDamaged);
  // When writer.json is gone too, only node.json shows that there were contracts.
  const hasLostBoth = !writer && !(await has(paths.contracts));
  const contracts = !hasLostBoth && (await openContracts(paths, env).catch(unlessDamaged));
  const root = writer && (await ownRoot(writer.value, identity));
  const secret = node && (await openSecret(node, identity, paths, env).catch(unlessDamaged));
  const hasThisKey = key && fingerprintOf(key) === identity.fingerprint;

  // Whichever file is whole says whose node this is. With another key, mending would overwrite the only copy of its own.
  const isOurs = node
    ? node.fingerprint === identity.fingerprint || !!secret
    : !!root || (hasThisKey ?? !writer?.value.root);
  if (!isOurs) throw occupied(paths, 'a node with another key');

  const intact = node?.fingerprint === identity.fingerprint && secret ? { node, secret } : undefined;
  const isWhole: Record<StateFile, unknown> = { key: hasThisKey, node: intact, contracts, writer };
  const broken = (Object.keys(isWhole) as StateFile[]).filter((file) => !isWhole[file]);
  // Until `resume`, a mending may be run again, to take writer.json from holders that did not answer the first time.
  const adoptsRoot = !writer || (!!node?.paused && !!node.mendedWriter);
  if (broken.length === 0 && !adoptsRoot) {
    if (node?.paused) return undefined;
    throw occupied(paths);
  }
  return { broken, adoptsRoot, intact, ownRoot: root };
}
