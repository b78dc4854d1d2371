import type { Relocation } from '../../../backup/restore/relocate.js';
import { REPLACE_MODES, type ReplaceMode } from '../../../backup/restore/replace-modes.js';
import { UsageError } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import type { ParamsOf } from '../../../control/api.js';
import type { RestoredJson } from '../../../operations/restore.js';
import { type Ask, askNode, withNode } from '../../connect.js';
import {
  collect,
  currentFolder,
  oneOf,
  type Register,
  type SnapshotFlags,
  withSnapshotFlags,
  withWaitFlag,
} from '../../options.js';
import { confirm } from '../../prompts.js';
import { displacedLines, explainRestore, firstLines, restoredLine } from '../../reports.js';
import type { Terminal } from '../../terminal.js';
import { absolutePathOf } from '../../typed-paths.js';

interface Flags extends SnapshotFlags, Relocation {
  to?: string;
  inPlace?: boolean;
  delete?: boolean;
  path?: string[];
  replace?: ReplaceMode;
  dryRun?: boolean;
  tar?: boolean;
  wait?: number;
  yes?: boolean;
}

type Params = ParamsOf<'restore'>;

/** Asks before a file is deleted or, where no `--replace` has said so, overwritten. Returns what was agreed to. */
async function agreedTo(params: Params, yes: boolean, terminal: Terminal, ask: Ask): Promise<Params> {
  const mayOverwrite = params.inPlace && params.replace === undefined;
  const wished: Params = mayOverwrite ? { ...params, replace: 'always' } : params;
  if (yes || params.dryRun) return wished;
  if (!params.delete && !(mayOverwrite && process.stdin.isTTY)) return params;
  // The restore itself gives the same notices, unless it does not come to that. Only news of a wait cannot be put off.
  const notices: string[] = [];
  const notice = (text: string): void =>
    text.startsWith('Waiting for ') ? terminal.notice(text) : void notices.push(text);
  const quietly = { ...terminal.asInterimCall(), notice };
  const preview = await ask('restore', { ...wished, dryRun: true }, quietly).catch((error: unknown) => {
    for (const text of notices) terminal.notice(text);
    throw error;
  });
  const { replaced, replacedCount, deleted, deletedCount, previewed } = preview;
  if (deletedCount > 0 || (mayOverwrite && replacedCount > 0)) {
    const lines = [
      ...replaced.map(({ path }) => `To overwrite: ${path}`),
      ...deleted.map(({ path }) => `To delete: ${path}`),
    ];
    for (const line of firstLines(lines, replacedCount + deletedCount)) terminal.notice(line);
    for (const line of displacedLines(preview, 'To remove')) terminal.notice(line);
    const deeds = [
      ...(replacedCount > 0 ? [`overwrites ${plural(replacedCount, 'file')}`] : []),
      ...(deletedCount > 0 ? [`deletes ${plural(deletedCount, 'path')} that the snapshot lacks`] : []),
    ];
    await confirm(`This ${deeds.join(', and ')}.`, false);
  }
  // What the dry run did not get as far as, the user has not been shown.
  return { ...wished, previewed, delete: params.delete && (deletedCount > 0 || preview.failedCount === 0) };
}

function print(terminal: Terminal, report: RestoredJson): void {
  // A daemon of release 0.1.0 deletes nothing.
  const { wouldRestore, restored, bytes, packs, deleted = [], deletedCount = 0, replacedCount = 0 } = report;
  if (!wouldRestore) {
    terminal.say(restoredLine(report));
    for (const line of displacedLines(report, 'Removed')) terminal.say(line);
    if (deletedCount > 0) terminal.say(`Deleted ${plural(deletedCount, 'path')} that the snapshot lacks.`);
    return;
  }
  for (const { path } of wouldRestore) terminal.say(path);
  if (restored > wouldRestore.length) terminal.say(`... and ${restored - wouldRestore.length} more.`);
  for (const line of firstLines(
    deleted.map(({ path }) => `Would delete: ${path}`),
    deletedCount,
    deleted.length,
  ))
    terminal.say(line);
  for (const line of displacedLines(report, 'Would remove')) terminal.say(line);
  terminal.say(`Would restore ${plural(restored, 'file')} (${formatSize(bytes)}) from ${plural(packs, 'pack')}.`);
  if (replacedCount > 0) terminal.say(`That would overwrite ${plural(replacedCount, 'file')}.`);
}

export const register: Register = (program, terminal) =>
  withWaitFlag(withSnapshotFlags(program.command('restore [snapshot]').description('bring files back')))
    .option('--to <dir>', 'the folder to write below')
    .option('--in-place', 'put them back where they came from; asks before it overwrites, unless --replace says')
    .option('--path <pattern>', 'only this path, name or glob; may be repeated', collect)
    .option(
      '--replace <mode>',
      'existing files: always, ifnewer, ifolder or never (the default)',
      oneOf('--replace', REPLACE_MODES),
    )
    .option('--delete', 'also delete, in the restored folders, what the snapshot lacks and did not exclude; asks first')
    .option('--strip-prefix <path>', 'cut these leading folders from each path')
    .option('--add-suffix <text>', "add this to each file's name")
    .option('--regex-where <rules>', "rewrite each path, as in '!^home/!old-home/!'")
    .option('--dry-run', 'say what would be written and deleted')
    .option('--tar', 'write a tar archive to standard output')
    .option('--yes', 'do not ask before deleting, or before overwriting in place')
    .action(async (snapshot: string | undefined, { to, path: patterns, tar, wait: waitMs, ...flags }: Flags) => {
      const { job, at, replace, stripPrefix, addSuffix, regexWhere, dryRun, inPlace, yes = false } = flags;
      const choice = {
        snapshot,
        job,
        at,
        patterns,
        replace,
        stripPrefix,
        addSuffix,
        regexWhere,
        waitMs,
        cwd: currentFolder(),
      };
      let report: RestoredJson;
      if (tar) {
        if (to !== undefined || inPlace || flags.delete || dryRun || terminal.json)
          throw new UsageError(
            '--tar writes to standard output, and goes without --to, --in-place, --delete, --dry-run and --json.',
          );
        if (process.stdout.isTTY) throw new UsageError('--tar would fill the terminal. Send it to a file or a pipe.');
        report = await askNode(terminal, 'tar', choice, { long: true });
      } else {
        if (!to && !inPlace) throw new UsageError('Say where to, with --to DIR or --in-place, or use --tar.');
        const params = {
          ...choice,
          to: to === undefined ? to : absolutePathOf(to),
          inPlace,
          delete: flags.delete,
          dryRun,
        };
        const restore = async (ask: Ask): Promise<RestoredJson> =>
          ask('restore', await agreedTo(params, yes, terminal, ask));
        report = await withNode(terminal, restore, { long: true });
        terminal.result(report, () => print(terminal, report));
      }
      explainRestore(terminal, report);
      for (const pattern of report.unmatched) terminal.notice(`Nothing in the snapshot matches ${pattern}.`);
    });

export const examples = [
  'restore --in-place --path ~/Documents/tax.txt --at tuesday',
  'restore --in-place --path ~/Documents --delete --dry-run',
  'restore --to ~/restored',
  "restore --at '3d ago' --path '*.odt' --to ~/restored",
];

export const leadsGroup = true;
