import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { listed, plural } from '../../../base/text.js';
import { defaultPaths, pathsIn } from '../../../config/paths.js';
import { removeTemporaryFolder } from '../../../platform/temporary-folder.js';
import type { RecoverJson } from '../../../recovery/recover.js';
import { collect, dateArgument, type Register, withWaitFlag } from '../../options.js';
import { askPassphrase } from '../../prompts.js';
import { readKit } from '../../read-kit.js';
import { explainRecovery, printSteps, snapshotLine } from '../../recovery-reports.js';
import { explainRestore, restoredLine } from '../../reports.js';
import type { Terminal } from '../../terminal.js';
import { absolutePathOf } from '../../typed-paths.js';

interface Flags {
  kit?: string;
  key?: string;
  peer?: string[];
  folder?: string[];
  finder?: string[];
  to?: string;
  inPlace?: boolean;
  listen?: string;
  at?: number;
  wait?: number;
  filesOnly?: boolean;
  passphraseFile?: string;
}

function report(terminal: Terminal, result: RecoverJson, filesOnly: boolean): void {
  terminal.result(result, ({ name, peers, history, paused, recovered, keptNode, snapshots, links }) => {
    if (!keptNode || snapshots.length > 0) terminal.say(restoredLine(result));
    for (const snapshot of recovered) terminal.say(snapshotLine(snapshot));
    for (const { name, path, made } of links)
      terminal.say(`${made ? 'Linked again' : 'Was a link'}: autoBackup/${name} -> ${path}`);
    if (filesOnly) return;
    terminal.say(`The node "${name}" is back, with ${plural(peers, 'peer')} and ${plural(history, 'snapshot')}.`);
    if (!keptNode)
      terminal.say(
        'Open invites and offers are gone, and so are the shards that it held; their owners send them again.',
      );
    else if (snapshots.length === 0) terminal.say('No file was restored. For that, use: dibs restore');
    if (paused) terminal.say('Automatic backup is paused.');
  });
  // The steps say how to reach the holders that are needed, which may be online behind a dead finder.
  explainRestore(terminal, { ...result, needs: [] });
  if (result.needs.length > 0)
    terminal.notice(`Too few holders answer. More of these are needed: ${listed(result.needs)}.`);
  explainRecovery(terminal, result);
  printSteps(terminal, result);
}

export const register: Register = (program, terminal) =>
  withWaitFlag(program.command('recover').description('on an empty machine: bring back the node and every file'))
    .option('--kit <file>', 'the recovery kit')
    .option('--key <file>', 'the secret key, in place of a kit')
    .option('--peer <host:port>', 'where a peer is; may be repeated', collect)
    .option('--finder <url>', 'a finder that the node was registered with; may be repeated', collect)
    .option('--folder <dir>', 'where a folder that holds shards is; may be repeated', collect)
    .option('--to <dir>', 'where to put the files (default: recovery/ in the state folder)')
    .option('--in-place', 'put the files back where they were, and back them up from there as before')
    .option('--listen <host:port>', 'where peers reach the new machine (default: as before)')
    .option('--at <date>', 'bring back the backup as it was then', dateArgument)
    .option('--files-only', 'only fetch the files, and leave the live node in charge')
    .option('--passphrase-file <file>', 'the passphrase of the kit or key')
    .option('--yes', 'accepted for scripts; recovery overwrites nothing')
    .action(async (flags: Flags) => {
      const { peer: addresses = [], folder = [], filesOnly = false, listen, at, wait: waitMs } = flags;
      const kit = await readKit(flags);
      const [{ recovery }, { perform }, { startTransport, systemEnvironment }] = await Promise.all([
        import('../../../recovery/recover.js'),
        import('../../../operations/operation.js'),
        import('../../../node/system.js'),
      ]);
      const paths = filesOnly ? pathsIn(await mkdtemp(join(tmpdir(), 'dibs-recover-'))) : defaultPaths();
      const env = systemEnvironment(paths);
      const to = absolutePathOf(flags.to || defaultPaths().recovery);
      try {
        const context = { paths, env, startTransport, passphrase: askPassphrase, kit };
        const folders = folder.map((each) => resolve(each));
        const isDefaultTarget = flags.to === undefined;
        const params = {
          addresses,
          folders,
          finders: flags.finder,
          to,
          isDefaultTarget,
          inPlace: flags.inPlace,
          listen,
          at,
          waitMs,
          filesOnly,
        };
        const { result } = await perform(recovery, { caller: 'command', context, params }, terminal.asCall());
        report(terminal, result, filesOnly);
      } finally {
        await env.workers.stop();
        if (filesOnly) await removeTemporaryFolder(paths.top);
      }
    });

export const examples = [
  'recover --kit kit.txt --in-place',
  'recover --kit kit.txt --to ~/recovered',
  'recover --key key.asc --peer friend.example.org:6363',
];
