import { z } from 'zod';
import { fromHex, sameBytes, toHex } from '../base/bytes.js';
import { formatDate } from '../base/dates.js';
import { DibsError, FormatError } from '../base/errors.js';
import type { Fingerprint } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { bytesSchema, decodeRecord, encodeRecord } from '../base/records.js';
import { decodeText } from '../base/text.js';
import { compactKey, expandKey } from '../crypto/compact-key.js';
import { taggedHash } from '../crypto/hashes.js';
import { Identity } from '../crypto/identity.js';
import { type PassphraseSource, protectKey } from '../crypto/key-file.js';
import { lockWithPassphrase, openWithPassphrase } from '../crypto/passphrase-box.js';
import { type Address, formatAddress } from '../peer/addresses.js';
import { isPassive, type Peer } from '../peer/contracts/contracts.js';
import type { NodeKey } from './create-node.js';
import { formatKitBlock, parseKitBlock } from './kit-text.js';

const ADDRESSES_IN_KIT = 2;
const CHECK_BYTES = 4;

const fingerprintSchema = bytesSchema.refine((id) => id.length === 20);
const outerSchema = z.object({ locked: z.boolean(), body: bytesSchema });
const bodySchema = z.object({
  key: bytesSchema.refine((key) => key.length <= 2 * LIMITS.publicKeyBytes),
  /** The node kept its key under a passphrase. */
  protect: z.boolean(),
  listen: z.string(),
  /** Fingerprint, name, addresses. */
  peers: z.array(z.tuple([fingerprintSchema, z.string(), z.array(z.string())], z.unknown())).max(LIMITS.peers),
  folders: z.array(z.string().regex(/^[^\0]*$/)).max(LIMITS.peers),
  finders: z.array(z.string()).max(LIMITS.peers).default([]),
});

/** All that recovery needs. */
export interface Kit {
  key: NodeKey;
  listen?: string;
  peers: { id: Fingerprint; name: string; addresses: string[] }[];
  folders: string[];
  finders: string[];
}

export function peersForKit(peers: readonly Peer[]): Peer[] {
  return peers
    .filter(({ retiring }) => !retiring)
    .sort((a, b) => Number(isPassive(a)) - Number(isPassive(b)))
    .slice(0, LIMITS.peersInKit);
}

/** Each way to reach a holder, as text. A kit is usable while one of its ways still is one. */
export function waysTo(peers: readonly Peer[], { finders, isDialled }: KitRoutes): string[] {
  const toPeers = peers.flatMap((peer) => {
    const byItsCall = isDialled ? [''] : [];
    const places =
      peer.kind === 'folder' ? [peer.path] : isPassive(peer) ? byItsCall : peer.addresses.slice(0, ADDRESSES_IN_KIT);
    return places.map((place) => `${peer.id} ${place}`);
  });
  return [...toPeers, ...finders.map((url) => `finder ${url}`)];
}

const LISTEN_MARK = 'listen ';

/** Stored with the ways of a kit: where a recovery from it listens. It is no way itself. */
export const listenMark = (listen: Address | undefined): string =>
  LISTEN_MARK + (listen ? formatAddress(listen) : 'none');

/** Whether the calls of passive peers would still arrive where the kit listens. Release 0.1.0 stored no mark. */
export function listensAsInKit(ways: readonly string[], listen: Address | undefined): boolean {
  return ways.includes(listenMark(listen)) || !ways.some((way) => way.startsWith(LISTEN_MARK));
}

export interface KitRoutes {
  /** A finder has the current list of peers, however old the kit is. */
  finders: string[];
  /** Whether a passive peer has an address to call. */
  isDialled: boolean;
}

const checkOf = (record: Uint8Array): Buffer => taggedHash('kit', record).subarray(0, CHECK_BYTES);

interface KitContents {
  identity: Identity;
  name: string;
  listen: string;
  peers: Peer[];
  finders: string[];
  protect: boolean;
  passphrase?: string;
  now: number;
}

export async function formatKit({
  identity,
  name,
  listen,
  peers,
  finders,
  protect,
  passphrase,
  now,
}: KitContents): Promise<string> {
  const body = encodeRecord({
    key: await compactKey(identity.secretKey),
    protect,
    listen,
    peers: peers.flatMap((peer) =>
      peer.kind === 'node'
        ? [[fromHex(peer.id), peer.name.slice(0, 16), isPassive(peer) ? [] : peer.addresses.slice(0, ADDRESSES_IN_KIT)]]
        : [],
    ),
    folders: peers.flatMap((peer) => (peer.kind === 'folder' ? peer.path : [])),
    finders,
  });
  const locked = passphrase !== undefined;
  const record = encodeRecord({ locked, body: locked ? await lockWithPassphrase(body, passphrase) : body });
  const block = formatKitBlock(Buffer.concat([record, checkOf(record)]));
  // The new kit is read back and its key tried, so that a bad one is found now and not when it is needed.
  const reread = await parseKit(Buffer.from(block), 'The new kit', () => Promise.resolve(passphrase ?? ''));
  await reread.key.identity.open(await identity.seal(Buffer.of(0)), 'A trial of the new kit');
  return [
    `dibs recovery kit of "${name}", made ${formatDate(now).slice(0, 10)}`,
    `Key ${identity.fingerprint}`,
    '',
    'After losing the machine, install dibs on a new one, put this text in a file,',
    'and run:  dibs recover --kit FILE',
    locked
      ? 'You will need the passphrase. Keep this page away from the machine.'
      : 'Whoever has this page can read the backup. Keep it safe, away from the machine.',
    '',
    block,
    '',
  ].join('\n');
}

async function keyOfKit(compact: Uint8Array, passphrase: string | undefined, what: string): Promise<NodeKey> {
  try {
    const identity = await Identity.read(await expandKey(compact));
    return { identity, stored: passphrase ? await protectKey(identity.key, passphrase) : identity.key };
  } catch (cause) {
    throw new FormatError(`${what} is damaged: its key cannot be read.`, { cause });
  }
}

export async function parseKit(file: Uint8Array, what: string, askPassphrase: PassphraseSource): Promise<Kit> {
  const bytes = parseKitBlock(decodeText(file), what);
  const record = bytes.subarray(0, -CHECK_BYTES);
  if (!sameBytes(bytes.subarray(-CHECK_BYTES), checkOf(record)))
    throw new DibsError(`${what} is damaged: its lines do not belong together.`);
  const { locked, body } = decodeRecord(outerSchema, record, what);
  const passphrase = locked ? await askPassphrase('the kit') : undefined;
  const opened = passphrase === undefined ? body : await openWithPassphrase(body, passphrase, 'the kit');
  const { key, protect, listen, peers, folders, finders } = decodeRecord(bodySchema, opened, what);
  return {
    key: await keyOfKit(key, protect ? passphrase : undefined, what),
    listen,
    folders,
    finders,
    peers: peers.map(([id, name, addresses]) => ({ id: toHex<Fingerprint>(id), name, addresses })),
  };
}
