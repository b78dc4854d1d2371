import { systemDisk } from '../base/disk.js';
import { Interrupted, messageOf } from '../base/errors.js';
import { watchedFolderOf } from '../config/folders.js';
import type { Paths } from '../config/paths.js';
import { readConfig } from '../config/read-config.js';
import type { Settings } from '../config/settings.js';
import type { PassphraseSource } from '../crypto/key-file.js';
import { DamagedState } from '../node/damaged-state.js';
import type { Kit } from '../node/kit.js';
import { checkNodeExists } from '../node/node-file.js';
import type { Call } from '../operations/call.js';
import { operation } from '../operations/operation.js';
import { tellingOfSlowDisks } from '../operations/work/slow-disks.js';
import { threadWorkers } from '../platform/worker-threads.js';
import type { Status } from '../status/status.js';
import type { Verdict } from '../status/verdict.js';
import { checkBackup, checkKit } from './check-backup.js';
import { checkInstall } from './check-install.js';
import { checkClock, checkDisk, checkWatches, isClockSynchronised, watchLimit } from './check-machine.js';
import { attempt, failed, type Finding, ok, unchecked } from './check.js';

export interface DoctorContext {
  paths: Paths;
  /** Each of these opens the node if no daemon runs. */
  node: { status(): Promise<Status>; ways(): Promise<string[]>; checkCalls(): Promise<Finding> };
  /** Undefined if there is nobody to ask. */
  passphrase: PassphraseSource | undefined;
  readKit: (() => Promise<Kit>) | undefined;
  signal: AbortSignal;
}

export type Check = Finding & { name: string };

export interface Examination {
  checks: Check[];
  /** Undefined if the node does not open, or its daemon is of release 0.1.0. */
  verdict: Verdict | undefined;
}

/** Runs every check. Each goes as far as it can when the node itself does not open. */
export async function examine(
  { paths, node, passphrase, readKit, signal }: DoctorContext,
  call: Pick<Call, 'notice'> = { notice: () => undefined },
): Promise<Examination> {
  await checkNodeExists(paths, systemDisk);
  let settings: Settings | undefined;
  let status: Status | undefined;
  const without = (what: string): Finding => unchecked(`This needs ${what}.`, 'Mend what failed, and run this again.');
  const checks: Check[] = [];
  const add = async (name: string, remedy: string, check: () => Finding | Promise<Finding>): Promise<void> => {
    signal.throwIfAborted();
    checks.push({ name, ...(await attempt(check, remedy)) });
  };
  const again = 'Run this again. If it stays, see: dibs log';

  await add('install', 'Install dibs again.', checkInstall);
  const keyRemedy = 'Put a copy of the file back, or run: dibs recover --kit FILE';
  await add('key', keyRemedy, async () =>
    checks[0]!.verdict === 'ok'
      ? (await import('./check-key.js')).checkKey(paths, passphrase, keyRemedy)
      : without('a whole install'),
  );
  await add('config', `Correct ${paths.config}, then run: dibs config check`, async () => {
    ({ settings } = await readConfig(systemDisk, paths.config));
    return ok(`${paths.config} is in order.`);
  });
  await add('daemon', again, async () => {
    try {
      status = await node.status();
    } catch (error) {
      if (error instanceof Interrupted) throw error;
      const [reason, wayBack] = messageOf(error).split('\n');
      const remedy = error instanceof DamagedState ? wayBack! : 'Mend that, then run: dibs start';
      return failed(`The node does not open. ${reason}`, remedy);
    }
    if (!status.daemon)
      return failed(
        'It is not running, so nothing is backed up by itself.',
        'Run "dibs service install", or: dibs start',
      );
    const stale = status.attention.find(({ code }) => code === 'config');
    return stale ? failed(stale.message.replaceAll('\n', ' '), `Correct ${paths.config}.`) : ok('It is running.');
  });
  await add('disk', again, () =>
    settings ? checkDisk(paths.top, systemDisk, settings.min_free, status) : without('the settings'),
  );
  await add('clock', again, async () => checkClock(Date.now(), await isClockSynchronised(signal), status));
  await add('watches', again, async () => {
    if (!settings) return without('the settings');
    const workers = threadWorkers();
    const stop = (): void => void workers.stop();
    signal.addEventListener('abort', stop);
    try {
      const [folder, limit] = [watchedFolderOf({ paths, settings }), await watchLimit()];
      return await tellingOfSlowDisks(workers, call, () => checkWatches(folder, limit, status, workers));
    } finally {
      signal.removeEventListener('abort', stop);
      await workers.stop();
    }
  });
  await add('kit', 'Check the file, or write a new one: dibs kit --out FILE', async () => {
    const kit = await readKit?.();
    return status ? checkKit(status, kit && { kit, ways: await node.ways() }) : without('a node that opens');
  });
  await add('calls', again, () => (status?.daemon ? node.checkCalls() : without('a running daemon')));
  await add('backup', again, () => (status ? checkBackup(status) : without('a node that opens')));
  return { checks, verdict: status?.verdict };
}

/** What `dibs doctor` does. */
export const checkUp = operation({
  callers: ['command'],
  params: {},
  async run(context: DoctorContext, _, call): Promise<Examination & { ok: boolean }> {
    const { checks, verdict } = await examine(context, call);
    return { ok: checks.every((check) => check.verdict === 'ok'), checks, verdict };
  },
  ending({ ok, checks }) {
    if (checks.some(({ verdict }) => verdict === 'failed')) return 'failed';
    return ok ? 'done' : 'partial';
  },
});
