import { mkdir } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { hostname } from 'node:os';
import type { PrivateKey } from 'openpgp';
import type { Environment } from '../base/environment.js';
import { DibsError, reasonOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { readJson, writeJson } from '../base/state-file.js';
import { firstConfig, withSetting } from '../config/config.js';
import type { Paths } from '../config/paths.js';
import { readConfig, readConfigText } from '../config/read-config.js';
import { SETTINGS } from '../config/settings.js';
import { SECRET_BYTES } from '../crypto/hashes.js';
import { Identity } from '../crypto/identity.js';
import { generateKey, isProtected, parseSecretKey, type PassphraseSource, unlockKey } from '../crypto/key-file.js';
import { formatAddress } from '../peer/addresses.js';
import { checkName, contractsSchema, plainText } from '../peer/contracts/contracts.js';
import { makeFolderPrivate } from '../platform/privacy.js';
import { type NodeFile, nodeFileSchema, readNodeFile } from './node-file.js';
import { lockNode } from './node-lock.js';

/** The key as it is kept, which may be under a passphrase, and unlocked. */
export interface NodeKey {
  stored: PrivateKey;
  identity: Identity;
}

export async function loadKey(bytes: Uint8Array, what: string, passphrase: PassphraseSource): Promise<NodeKey> {
  return unlockStored(await parseSecretKey(bytes, what), passphrase);
}

export async function unlockStored(stored: PrivateKey, passphrase: PassphraseSource): Promise<NodeKey> {
  const identity = new Identity(isProtected(stored) ? await unlockKey(stored, await passphrase('the key')) : stored);
  return { stored, identity };
}

/** The text for the `listen` setting. Port 0 becomes a port that is free now, since peers need one that stays. */
export async function fixedListen(text: string): Promise<string> {
  const address = SETTINGS.listen.parse(text);
  if (address?.port !== 0) return address ? formatAddress(address) : 'none';
  const server = createServer();
  await new Promise<void>((resolve, reject) => server.once('error', reject).listen(0, address.host, resolve)).catch(
    (cause: unknown) => {
      throw new DibsError(`Cannot listen on ${address.host}: ${reasonOf(cause)}.`, { cause });
    },
  );
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return formatAddress({ host: address.host, port });
}

export async function makeStateFolder({ top }: Paths): Promise<void> {
  await mkdir(top, { recursive: true, mode: 0o700 });
  await makeFolderPrivate(top);
}

type NewNode = { name: string; secret: Uint8Array; provisional?: boolean } & Pick<NodeFile, 'paused' | 'kit'>;

export async function nodeFileOf(node: NewNode, { identity }: NodeKey, { clock }: Environment): Promise<NodeFile> {
  const { name, paused, kit, provisional } = node;
  const secret = Buffer.from(await identity.seal(node.secret)).toString('base64');
  return {
    name,
    fingerprint: identity.fingerprint,
    secret,
    paused,
    kit,
    provisional,
    backupTrouble: {},
    lastPrune: clock.now(),
  };
}

/** Writes a node's key, config and node.json into its state folder. The caller must hold the lock. */
export async function writeNode(
  paths: Paths,
  key: NodeKey,
  node: NewNode & { config: string },
  env: Environment,
): Promise<void> {
  const { disk } = env;
  for (const folder of [paths.watched, paths.held, paths.recovery]) await disk.makeFolder(folder);
  await disk.write(paths.key, [Buffer.from(key.stored.armor())]);
  await disk.write(paths.config, [Buffer.from(node.config)]);
  await writeJson(disk, paths.node, await nodeFileOf(node, key, env));
}

interface InitOptions {
  name?: string;
  listen?: string;
  key?: NodeKey;
  /** A classic command makes it, and dibsrc.py may come later. A key that nobody chose is then provisional. */
  classic?: boolean;
}

export async function checkNoNode(paths: Paths, { disk }: Environment): Promise<void> {
  if (!(await readNodeFile(paths, disk))) return;
  throw new DibsError(
    `There is a node in ${paths.top} already, and dibs never overwrites one.\nFor another, set DIBS_DIR to a new folder.`,
  );
}

/**
 * Tries the key. One whose secret parts are on a smartcard, or were left out of the export, must fail now and not when
 * the backup is needed.
 */
async function checkKeyWorks(key: NodeKey, secret: Uint8Array): Promise<void> {
  await key.identity
    .seal(secret)
    .then((sealed) => key.identity.open(sealed, 'A trial message'))
    .catch((cause: unknown) => {
      throw new DibsError(`That key cannot both sign and decrypt: ${reasonOf(cause)}`, { cause });
    });
}

/** Settings that were written before the node stay. Unless an address is given, a dibsrc.py may name the port. */
async function configFor(paths: Paths, { listen, classic }: InitOptions, { disk }: Environment): Promise<string> {
  const earlier = await readConfigText(disk, paths.config);
  if (earlier.trim() !== '')
    return listen === undefined ? earlier : withSetting(earlier, 'listen', listen, paths.config);
  const text = firstConfig(listen ?? String(SETTINGS.listen.fallback));
  const leavesPort = listen === undefined && (classic || (await disk.sizeOf(paths.dibsrc)) !== undefined);
  return leavesPort ? text.replace(/^listen/m, '# $&') : text;
}

export async function initNode(
  paths: Paths,
  options: InitOptions,
  env: Environment,
): Promise<{ name: string; fingerprint: string; listen: string }> {
  await checkNoNode(paths, env);
  const name =
    options.name === undefined ? plainText(hostname(), LIMITS.nameLength) || 'dibs' : checkName(options.name);
  const listen = options.listen === undefined ? undefined : await fixedListen(options.listen);
  const { written } = await readConfig(env.disk, paths.config);
  const config = await configFor(paths, { ...options, listen }, env);
  const generate = async (): Promise<NodeKey> => {
    const stored = await generateKey(name, env.clock.now());
    return { stored, identity: new Identity(stored) };
  };
  const key = options.key ?? (await generate());
  const secret = env.random.bytes(SECRET_BYTES);
  await checkKeyWorks(key, secret);
  await makeStateFolder(paths);
  const unlock = await lockNode(paths, env.disk);
  try {
    // Another process may have made a node between the first check and the lock.
    await checkNoNode(paths, env);
    await writeNode(
      paths,
      key,
      { name, secret, config, paused: false, provisional: (options.classic && !options.key) || undefined },
      env,
    );
  } finally {
    await unlock();
  }
  return {
    name,
    fingerprint: key.identity.fingerprint,
    listen: listen ?? String(written.listen ?? SETTINGS.listen.fallback),
  };
}

/** Whether nobody has been told of the node's key, and nothing has been sealed for a holder with it. */
export async function isUnused(paths: Paths, { disk }: Environment): Promise<boolean> {
  const contracts = (await readJson(disk, paths.contracts, contractsSchema)) ?? {};
  const hasNone = Object.values(contracts).every((each) => Array.isArray(each) && each.length === 0);
  return hasNone && (await disk.sizeOf(paths.writer)) === undefined;
}

/** Gives a provisional, unused node another key. After a crash it is still provisional. @throws NodeInUse */
export async function replaceKey(
  paths: Paths,
  key: NodeKey,
  name: string | undefined,
  env: Environment,
): Promise<void> {
  const secret = env.random.bytes(SECRET_BYTES);
  await checkKeyWorks(key, secret);
  const unlock = await lockNode(paths, env.disk);
  try {
    const node = await readJson(env.disk, paths.node, nodeFileSchema);
    if (node?.provisional !== true || !(await isUnused(paths, env)))
      throw new DibsError(`The node in ${paths.top} has been used, and keeps its key.`);
    const config = await readConfigText(env.disk, paths.config);
    await writeNode(paths, key, { name: name ?? node.name, secret, config, paused: false }, env);
  } finally {
    await unlock();
  }
}
