import type { PrivateKey } from 'openpgp';
import type { Environment } from '../base/environment.js';
import { DibsError } from '../base/errors.js';
import { openStateFile, type State } from '../base/state-file.js';
import type { Paths } from '../config/paths.js';
import type { Identity } from '../crypto/identity.js';
import { fingerprintOf, parseSecretKey } from '../crypto/key-file.js';
import { openWriterFile, type Writer } from '../grid/writer-file.js';
import { type Contracts, contractsSchema } from '../peer/contracts/contracts.js';
import { damagedState, orWayBack } from './damaged-state.js';
import type { NodeFile } from './node-file.js';

// Each of these reads one state file and changes nothing. It throws DamagedState if the node cannot go by that file.

type WithDisk = Pick<Environment, 'disk'>;

/** The key as it is kept. @param fingerprint The node's, if that is known. */
export async function readKeyFile(paths: Paths, { disk }: WithDisk, fingerprint?: string): Promise<PrivateKey> {
  const bytes = await disk.read(paths.key);
  if (!bytes) throw await damagedState('key', paths, disk);
  const key = await parseSecretKey(bytes, paths.key).catch(async (error: unknown) => {
    if (!(error instanceof DibsError)) throw error;
    throw await damagedState('key', paths, disk, `${paths.key} is damaged: it holds no secret key that can be used.`);
  });
  if (fingerprint === undefined || fingerprintOf(key) === fingerprint) return key;
  throw await damagedState('key', paths, disk, `${paths.key} is not the key of this node, which is ${fingerprint}.`);
}

/** The owner's secret. node.json may be good JSON and yet have a flipped bit in it. */
export function openSecret(node: NodeFile, identity: Identity, paths: Paths, { disk }: WithDisk): Promise<Buffer> {
  return orWayBack(identity.open(Buffer.from(node.secret, 'base64'), paths.node), 'node', paths, disk);
}

/**
 * A node that has lost peers.json must not pass for one without peers. It would take all its shards for lost, and tell
 * its friends, under its signature, that it has no contract with them. No root is sealed before there is a contract,
 * so writer.json shows that there was such a file.
 */
export async function openContracts(paths: Paths, { disk }: WithDisk): Promise<State<Contracts>> {
  if ((await disk.sizeOf(paths.contracts)) === undefined && (await disk.sizeOf(paths.writer)) !== undefined)
    throw await damagedState('contracts', paths, disk);
  return orWayBack(openStateFile(disk, paths.contracts, contractsSchema), 'contracts', paths, disk);
}

/** A node that has lost writer.json would say that it has no snapshot, and take its own roots for another copy's. */
export async function openWriter(paths: Paths, env: WithDisk, node: NodeFile | undefined): Promise<State<Writer>> {
  if (node?.hasWritten && (await env.disk.sizeOf(paths.writer)) === undefined)
    throw await damagedState('writer', paths, env.disk);
  return orWayBack(openWriterFile(paths.writer, env), 'writer', paths, env.disk);
}

/** Notes in node.json when the first root is sealed. Returns the function that stops that. */
export function noteFirstRoot(writer: State<Writer>, node: State<NodeFile>): () => Promise<void> {
  let noting: Promise<void> | undefined;
  const note = (): void => {
    if (node.value.hasWritten || !writer.value.root) return;
    noting ??= node.updateBestEffort((file) => void (file.hasWritten = true));
  };
  const stop = writer.changes.listen(note);
  note();
  return async () => {
    stop();
    await noting;
  };
}
