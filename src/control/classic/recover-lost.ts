import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DibsError } from '../../base/errors.js';
import { readJson } from '../../base/state-file.js';
import { recoveryFolderOf } from '../../config/folders.js';
import { type Paths, pathsIn } from '../../config/paths.js';
import { readConfig } from '../../config/read-config.js';
import { SETTINGS } from '../../config/settings.js';
import type { PassphraseSource } from '../../crypto/key-file.js';
import { loadKey } from '../../node/create-node.js';
import { startTransport, systemEnvironment } from '../../node/system.js';
import type { Call } from '../../operations/call.js';
import { worstOf } from '../../operations/ending.js';
import { endingOf, operation } from '../../operations/operation.js';
import { removeTemporaryFolder } from '../../platform/temporary-folder.js';
import { contractsSchema, isPassive } from '../../peer/contracts/contracts.js';
import { recover, type RecoverJson, recovery } from '../../recovery/recover.js';

/**
 * Fetches the files as a guest, and leaves the node as it is. After a total loss, a user of the original DIBS makes a
 * new node with the old key and adds the peers again. That key and those peers are all that a kit would give.
 */
async function recoverAsGuest(paths: Paths, passphrase: PassphraseSource, call: Call): Promise<RecoverJson> {
  const guestPaths = pathsIn(await mkdtemp(join(tmpdir(), 'dibs-recover-')));
  const env = systemEnvironment(guestPaths);
  try {
    const { peers = [] } = (await readJson(env.disk, paths.contracts, contractsSchema)) ?? {};
    const { written, settings } = await readConfig(env.disk, paths.config);
    if (peers.length + settings.finders.length === 0)
      throw new DibsError(
        'This node has stored nothing.\nAfter a total loss, add one of your peers again with add_peer, or use: dibs recover',
      );
    const kit = {
      finders: settings.finders,
      key: await loadKey((await env.disk.read(paths.key)) ?? Buffer.alloc(0), paths.key, passphrase),
      listen: String(written.listen ?? SETTINGS.listen.fallback),
      peers: peers.flatMap((peer) =>
        peer.kind === 'node' ? { id: peer.id, name: peer.name, addresses: isPassive(peer) ? [] : peer.addresses } : [],
      ),
      folders: peers.flatMap((peer) => (peer.kind === 'folder' ? peer.path : [])),
    };
    const where = { addresses: [], folders: [], to: recoveryFolderOf({ paths, settings }), filesOnly: true };
    const result = await recover({ paths: guestPaths, env, startTransport, passphrase, kit, ...where }, call);
    if (result.history === 0 && result.silent.length === 0)
      throw new DibsError('Nothing is stored, so there is nothing to recover.');
    return result;
  } finally {
    await env.workers.stop();
    await removeTemporaryFolder(guestPaths.top);
  }
}

/** What `recover_all` does on a node that has stored nothing itself. */
export const recoverLostFiles = operation({
  callers: ['command'],
  params: {},
  run: ({ paths, passphrase }: { paths: Paths; passphrase: PassphraseSource }, _, call) =>
    recoverAsGuest(paths, passphrase, call),
  // With no snapshot found, a holder that did not answer may have the backup.
  ending: (result) => worstOf(endingOf(recovery, result), result.history === 0 ? 'partial' : 'done'),
});
