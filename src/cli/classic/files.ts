import { resolve } from 'node:path';
import { UsageError } from '../../base/errors.js';
import { plural, shellWord } from '../../base/text.js';
import { defaultPaths } from '../../config/paths.js';
import type { Ending } from '../../operations/ending.js';
import type { RecoverJson } from '../../recovery/recover.js';
import { askNode, withNode } from '../connect.js';
import { currentFolder, FORCE, short } from '../options.js';
import { askPassphrase, confirm } from '../prompts.js';
import { explainRecovery, snapshotLine } from '../recovery-reports.js';
import { explainRestore, firstLines, listKept, printVerdict, restoredLine } from '../reports.js';
import type { Terminal } from '../terminal.js';
import type { Classic } from './command.js';

const FILE = ['--file <name>', 'the path that was stored, or the name that it was stored under'] as const;

async function storeAs(terminal: Terminal, path: string, as: string): Promise<void> {
  if (path === '') throw new UsageError('--name is empty.');
  const result = await askNode(terminal, 'storeAs', { path: resolve(path), as }, { long: true });
  const { summary, protection, problems, problemCount } = terminal.result(result, ({ files, snapshot }) => {
    terminal.say(`Stored ${plural(files, 'file')} as ${as}, in snapshot ${short(snapshot!)}.`);
    printVerdict(terminal, result);
  });
  const lines = problems.map((problem) => `Not stored as it is now: ${problem.path}: ${problem.reason}.`);
  for (const line of firstLines(lines, problemCount)) terminal.notice(line);
  if (protection !== 'protected' && terminal.json) terminal.notice(summary);
}

interface UnstoreFlags {
  file: string;
  force?: boolean;
  yes?: boolean;
}

async function unstore(terminal: Terminal, { file, force, yes }: UnstoreFlags): Promise<void> {
  const name = { file, cwd: currentFolder() };
  const result = await withNode(terminal, async (ask) => {
    const { path, removedSnapshots } = await ask('unstore', { ...name, dryRun: true });
    const history = removedSnapshots > 0 ? `, and removes the ${plural(removedSnapshots, 'snapshot')} of it` : '';
    await confirm(`This takes ${path} out of the backup${history}.`, yes);
    return ask('unstore', { ...name, force });
  });
  const { keptSnapshots, isWatched, jobs } = terminal.result(result, ({ path }) =>
    terminal.say(`${path} is out of the backup. A prune frees its space.`),
  );
  if (keptSnapshots.length > 0) {
    terminal.notice(
      `Earlier snapshots that have other files too keep it until retention drops them. See: dibs history ${shellWord(result.path)}`,
    );
  }
  if (isWatched) terminal.notice('It is still in the watched folder, so the next scan stores it again.');
  for (const job of jobs) terminal.notice(`The job ${job} stores it again at its next run, unless it is excluded.`);
}

async function recoverAfterLoss(terminal: Terminal): Promise<RecoverJson> {
  const [{ recoverLostFiles }, { perform }] = await Promise.all([
    import('../../control/classic/recover-lost.js'),
    import('../../operations/operation.js'),
  ]);
  const paths = defaultPaths();
  const context = { paths, passphrase: askPassphrase };
  const { result } = await perform(recoverLostFiles, { caller: 'command', context, params: {} }, terminal.asCall());
  explainRecovery(terminal, result);
  for (const step of result.nextSteps) terminal.notice(step);

  if (result.history === 0) return result;
  terminal.notice(
    `The backup was made by an earlier node with this key, so this node cannot add to it. To carry on with it:`,
  );
  terminal.notice(`  dibs stop; move ${paths.top} aside; dibs recover --key THERE/key.asc --peer HOST:PORT`);
  return result;
}

async function recoverFiles(terminal: Terminal, { file, yes }: { file?: string; yes?: boolean }): Promise<void> {
  const name = { file, cwd: currentFolder() };
  const own = await withNode(
    terminal,
    async (ask) => {
      if (file === undefined && (await ask('snapshots', {})).length === 0) return undefined;
      if (yes || !process.stdin.isTTY) return ask('recoverFiles', { ...name, replace: yes });

      // If files are in the way, the user is asked, and only the second try says how the command ends.
      let ending: Ending = 'failed';
      const first = await ask('recoverFiles', name, { ...terminal.asCall(), ended: (how) => (ending = how) });
      if (first.keptCount === 0) {
        terminal.ended(ending);
        return first;
      }
      await confirm(
        `This overwrites ${plural(first.keptCount, 'file')} in ${first.to}, such as ${first.kept[0]!.path}.`,
        yes,
      );
      return ask('recoverFiles', { ...name, replace: true });
    },
    { long: true },
  );
  const report = terminal.result(own ?? (await recoverAfterLoss(terminal)), (each) => {
    terminal.say(restoredLine(each));
    for (const snapshot of each.recovered) terminal.say(snapshotLine(snapshot));
  });
  const { kept, keptCount } = report;
  explainRestore(terminal, { ...report, kept: [], keptCount: 0, needs: own?.needs ?? [] });
  if (own?.conflict) terminal.explain(own.conflict);
  listKept(terminal, { kept, keptCount });
  if (keptCount > 0)
    terminal.notice(own ? 'To overwrite what differs, add --yes.' : 'Move those away, and run this again.');
}

async function probe(terminal: Terminal, file: string): Promise<void> {
  const result = await askNode(terminal, 'probeFile', { file, cwd: currentFolder() }, { long: true });
  terminal.result(result, ({ path, holders, recoverable, missingShards }) => {
    if (holders.length > 0) {
      terminal.table([
        ['PEER', 'WHOLE', 'BAD', 'NO ANSWER'],
        ...holders.map(({ name, whole, bad, unanswered }) => [name, ...[whole, bad, unanswered].map(String)]),
      ]);
    }
    const missing = missingShards > 0 ? `, though ${plural(missingShards, 'shard')} did not come back whole` : '';
    if (recoverable) terminal.say(`${path} can be recovered${missing}.`, missing ? 'yellow' : 'green');
    else terminal.say(`${path} cannot be recovered from the shards that came back.`, 'red');
  });
  if (result.conflict) terminal.explain(result.conflict);
}

export function fileCommands({ command, run, terminal }: Classic): void {
  command('store', 'back up a file or folder')
    .requiredOption('--name <path>', 'what to back up')
    .option('--as <name>', 'the name to store it under (default: its absolute path)')
    .action(({ name, as }: { name: string; as?: string }) =>
      as ? storeAs(terminal, name, as) : run('backup', '--', name),
    );
  command('unstore_file', 'take a file or folder out of the backup')
    .requiredOption(...FILE)
    .option(...FORCE)
    .option('--yes', 'do not ask')
    .action((flags: UnstoreFlags) => unstore(terminal, flags));
  for (const each of [
    command('recover_file', 'bring a file or folder back, into the recovery folder').requiredOption(...FILE),
    command('recover_all', 'bring everything back, into the recovery folder'),
  ]) {
    each
      .option('--yes', 'overwrite what differs in the recovery folder, and do not ask')
      .action((flags: { file?: string; yes?: boolean }) => recoverFiles(terminal, flags));
  }
  command('auto_check', 'back up the watched folder now').action(() => run('backup'));
  command('probe', 'have the peers prove that they still have your shards')
    .option(FILE[0], 'fetch and check every shard of this file instead')
    .action(({ file }: { file?: string }) => (file === undefined ? run('audit') : probe(terminal, file)));
}
