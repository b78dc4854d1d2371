import type { Command } from 'commander';
import { DibsError, UsageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { listed, plural, readUserFile, shellWord } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { PeerFields } from '../../operations/peers.js';
import type { PeerStatus } from '../../status/peer-status.js';
import { linesAfterLeaving, printAfterLeaving } from '../after-leaving.js';
import { askNode, withNode } from '../connect.js';
import { oneOf } from '../options.js';
import { confirm } from '../prompts.js';
import { printPeers } from '../reports.js';
import type { Terminal } from '../terminal.js';
import { addressOf, type Classic, kilobytes, ownDibsrc, portArgument } from './command.js';

const MODES = ['active', 'passive'] as const;
const PEER = ['--peer <name>', "the e-mail address of the peer's key"] as const;

interface Flags extends Pick<PeerFields, 'email' | 'comment'> {
  peer: string;
  local_quota?: number;
  remote_quota?: number;
  talk?: (typeof MODES)[number];
  listen?: (typeof MODES)[number];
  host?: string;
  port?: number;
  key?: string;
}

const withFlags = (command: Command): Command =>
  command
    .requiredOption(...PEER)
    .option('--email <address>', 'where its user reads mail')
    .option('--local_quota <size>', 'what you give it', kilobytes)
    .option('--remote_quota <size>', 'what it gives you', kilobytes)
    .option('--comment <text>', 'a note for yourself')
    .option('--talk <mode>', 'active: you dial it; passive: you wait for its call', oneOf('--talk', MODES))
    .option('--listen <mode>', 'active: it may dial you; passive: it must not', oneOf('--listen', MODES))
    .option('--host <host>', 'where it is')
    .option('--port <port>', 'its port (default: your daemonPort, or 6363)', portArgument)
    .option('--key <file>', 'its public key (default: from your GnuPG keyring)');

const fieldsOf = (flags: Flags, address: string | undefined): PeerFields => ({
  email: flags.email,
  comment: flags.comment,
  giveBytes: flags.local_quota,
  expectedBytes: flags.remote_quota,
  mode: flags.talk,
  ourMode: flags.listen,
  addresses: address === undefined ? undefined : [address],
});

function show(terminal: Terminal, peer: PeerStatus, { remote_quota: expected }: Flags): void {
  terminal.result(peer, () => printPeers(terminal, [peer]));
  if (peer.state === 'dismissed') terminal.notice(`${peer.name} has not added you yet.`);
  else if (peer.problem) terminal.notice(`${peer.name}: ${peer.problem}`);
  if (expected !== undefined && peer.getBytes !== null && peer.getBytes !== expected) {
    terminal.notice(
      `${peer.name} gives you ${formatSize(peer.getBytes)}, not ${formatSize(expected)}. Each side sets what it gives, with --local_quota.`,
    );
  }
}

async function addPeer(terminal: Terminal, flags: Flags): Promise<void> {
  const { peer, host, port } = flags;
  if (flags.local_quota === undefined) throw new UsageError('Say how much space you give, with --local_quota SIZE.');
  if (host === undefined && flags.talk !== 'passive')
    throw new UsageError('Say where the peer is, with --host HOST, or wait for its calls with --talk passive.');
  const address = host === undefined ? undefined : await addressOf(host, port);
  const { Keyring } = await import('../../control/classic/keyring.js');
  const key = await (flags.key === undefined
    ? new Keyring((await ownDibsrc()).values.gpgProg?.text).publicKey(peer)
    : readUserFile(flags.key, 'key file', LIMITS.keyFileBytes));
  const params = { ...fieldsOf(flags, address), name: peer, key: key.toString('base64') };
  show(terminal, await askNode(terminal, 'peerAdd', params), flags);
}

async function editPeer(terminal: Terminal, flags: Flags): Promise<void> {
  const { peer, port } = flags;
  const edited = await withNode(terminal, async (ask) => {
    const { id, name, addresses } = await ask('peerStakes', { peer });
    if (flags.key !== undefined) {
      const { fingerprintOf, parseKey } = await import('../../crypto/key-file.js');
      const key = await parseKey(await readUserFile(flags.key, 'key file', LIMITS.keyFileBytes), flags.key);
      if (fingerprintOf(key) !== id)
        throw new UsageError(`${flags.key} is not the key of ${name}. Another key is another peer: use add_peer.`);
    }
    const before = (await import('../../peer/addresses.js')).readAddress(addresses[0] ?? '');
    const host = flags.host ?? (port === undefined ? undefined : before?.host);
    if (port !== undefined && host === undefined) throw new UsageError(`${name} has no address yet. Give --host too.`);
    const address = host === undefined ? undefined : await addressOf(host, port, before?.port);
    return ask('peerEdit', { ...fieldsOf(flags, address), peer });
  });
  show(terminal, edited, flags);
}

async function deletePeer(terminal: Terminal, { peer, yes }: { peer: string; yes?: boolean }): Promise<void> {
  const { removed, lines } = await withNode(terminal, async (ask) => {
    const { name, storedShards, heldShards, heldDeletedShards } = (await ask('holdings', { peer }))[0]!;
    const word = shellWord(name);
    if (storedShards !== 0) {
      throw new DibsError(
        `${name} ${storedShards === null ? 'may store shards' : `still stores ${plural(storedShards, 'shard')}`} of yours.\nMove them to other peers with "dibs peer retire ${word}", or drop your backup with "dibs clear".`,
      );
    }
    if (heldShards > 0) {
      throw new DibsError(
        `You still store ${plural(heldShards, 'shard')} for ${name}.\nLet it move them, or drop them with: dibs forget --peer ${word}`,
      );
    }
    if (heldDeletedShards > 0) {
      await confirm(
        `${name} has deleted ${plural(heldDeletedShards, 'shard')} that it could still get back within the delete delay. This drops them now.`,
        yes,
      );
    }
    const removed = await ask('peerRemove', { peer });
    return { removed, lines: await linesAfterLeaving(terminal, ask) };
  });
  terminal.result(removed, ({ name }) => terminal.say(`The contract with ${name} has ended.`));
  printAfterLeaving(terminal, lines);
}

async function forget(terminal: Terminal, { peer, yes }: { peer: string; yes?: boolean }): Promise<void> {
  const result = await withNode(terminal, async (ask) => {
    const { name, heldBytes } = await ask('peerStakes', { peer });
    await confirm(
      `This drops the ${formatSize(heldBytes)} that you keep for ${name} at once, without the delete delay. It may be their only copy.`,
      yes,
    );
    return ask('forget', { peer });
  });
  const { name, droppedBytes, told } = result;
  terminal.result(result, () => terminal.say(`Dropped the ${formatSize(droppedBytes)} that you kept for ${name}.`));
  if (!told) terminal.notice(`${name} has not heard of it yet, and does when you are next connected.`);

  terminal.notice(`The contract stands, so it may send shards again. To end it: dibs peer remove ${shellWord(name)}`);
}

async function clear(terminal: Terminal, { yes }: { yes?: boolean }): Promise<void> {
  const result = await withNode(
    terminal,
    async (ask) => {
      if ((await ask('status', {})).paused)
        throw new DibsError('Nothing is deleted during a pause, such as that after a recovery. First run: dibs resume');
      const snapshots = (await ask('snapshots', {})).map(({ id }) => id);
      await confirm(
        `This removes your whole backup, ${plural(snapshots.length, 'snapshot')}, pinned or not, and asks every peer to drop it.`,
        yes,
      );
      // The whole backup goes, so there is no margin to wait for.
      await ask('changeSnapshots', { snapshots, action: 'remove', force: true });
      // What counts is whether shards are left, and the holdings say that.
      await ask('prune', { force: true }, terminal.asInterimCall());
      const waiting = (await ask('holdings', {})).flatMap(({ name, storedShards }) => (storedShards === 0 ? [] : name));
      return { removedSnapshots: snapshots.length, waiting };
    },
    { long: true },
  );
  terminal.result(result, ({ removedSnapshots }) =>
    terminal.say(`Removed ${plural(removedSnapshots, 'snapshot')}. Peers free the space after their delete delay.`),
  );
  terminal.notice('What is in the watched folder is backed up again at the next scan.');
  if (result.waiting.length === 0) return;
  terminal.notice(`Shards are still at ${listed(result.waiting)}. The daemon asks again when enough peers are online.`);
  terminal.ended('partial');
}

export function peerCommands({ command, terminal }: Classic): void {
  withFlags(command('add_peer', 'make your side of a contract')).action((flags: Flags) => addPeer(terminal, flags));
  withFlags(command('edit_peer', 'change a contract')).action((flags: Flags) => editPeer(terminal, flags));
  for (const [name, description, action] of [
    ['delete_peer', 'end a contract under which neither side stores anything', deletePeer],
    ['forget', 'drop what you hold for a peer, and tell it', forget],
  ] as const) {
    command(name, description)
      .requiredOption(...PEER)
      .option('--yes', 'do not ask')
      .action((flags: { peer: string; yes?: boolean }) => action(terminal, flags));
  }
  command('clear', 'ask every peer to drop your data')
    .option('--yes', 'do not ask')
    .action((flags: { yes?: boolean }) => clear(terminal, flags));
}
