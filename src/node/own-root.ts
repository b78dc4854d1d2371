import type { Environment } from '../base/environment.js';
import { FormatError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import { type State, writeJson } from '../base/state-file.js';
import type { Paths } from '../config/paths.js';
import type { Identity } from '../crypto/identity.js';
import { fetchRoot, type Root } from '../grid/root.js';
import type { Writer } from '../grid/writer-file.js';
import type { Contracts } from '../peer/contracts/contracts.js';
import type { Holder } from '../peer/holder.js';
import { DamagedState } from './damaged-state.js';
import { openContracts } from './open-state.js';

/** The last root that this node sealed, from its copy in writer.json. Undefined unless there is one that opens. */
export async function ownRoot({ root, written }: Writer, identity: Identity): Promise<Root | undefined> {
  const ref = written.at(-1);
  if (!root || !ref) return undefined;
  const copy: Pick<Holder, 'getRoot'> = { getRoot: () => Promise.resolve(Buffer.from(root.bytes, 'base64')) };
  return fetchRoot(copy as Holder, ref, identity, new AbortController().signal).catch((error: unknown) => {
    if (!(error instanceof FormatError) || error instanceof NewerFormat) throw error;
    return undefined;
  });
}

/** Keeps a copy of a file that is about to be replaced. It may be only a slip in an edit by hand. */
export async function keepDamaged(path: string, { disk }: Pick<Environment, 'disk'>): Promise<void> {
  const bytes = await disk.read(path);
  if (bytes?.length) await disk.write(`${path}.damaged`, [bytes]);
}

/**
 * Opens peers.json. If that is damaged or missing, it is first rebuilt from the node's last root, which has every
 * contract, but not the open invites and offers. The caller must hold the lock.
 */
export async function openOrRebuildContracts(
  paths: Paths,
  writer: Writer,
  identity: Identity,
  env: Environment,
): Promise<State<Contracts>> {
  try {
    return await openContracts(paths, env);
  } catch (err) {
    const root = err instanceof DamagedState && (await ownRoot(writer, identity));
    if (!root) throw err;
    await keepDamaged(paths.contracts, env);
    await writeJson(env.disk, paths.contracts, { peers: root.node.peers });
    env.log.warn(
      {},
      `${paths.contracts} was damaged or missing, and has been rebuilt without its open invites and offers`,
    );
    return openContracts(paths, env);
  }
}
