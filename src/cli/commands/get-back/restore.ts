import { resolve } from 'node:path';
import type { Relocation } from '../../../backup/restore/relocate.js';
import { REPLACE_MODES, type ReplaceMode } from '../../../backup/restore/replace-modes.js';
import { UsageError } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import {
  collect,
  currentFolder,
  oneOf,
  type Register,
  type SnapshotFlags,
  withSnapshotFlags,
  withWaitFlag,
} from '../../options.js';
import { explainRestore, restoredLine } from '../../reports.js';

interface Flags extends SnapshotFlags, Relocation {
  to?: string;
  path?: string[];
  replace?: ReplaceMode;
  dryRun?: boolean;
  tar?: boolean;
  wait?: number;
}

export const register: Register = (program, terminal) =>
  withWaitFlag(withSnapshotFlags(program.command('restore [snapshot]').description('bring files back')))
    .option('--to <dir>', 'the folder to write below')
    .option('--path <pattern>', 'only this path, name or glob; may be repeated', collect)
    .option(
      '--replace <mode>',
      'existing files: always, ifnewer, ifolder or never (the default)',
      oneOf('--replace', REPLACE_MODES),
    )
    .option('--strip-prefix <path>', 'cut these leading folders from each path')
    .option('--add-suffix <text>', "add this to each file's name")
    .option('--regex-where <rules>', "rewrite each path, as in '!^home/!old-home/!'")
    .option('--dry-run', 'say what would be written')
    .option('--tar', 'write a tar archive to standard output')
    .option('--yes', 'accepted for scripts; --replace is itself the consent')
    .action(async (snapshot: string | undefined, { to, path: patterns, tar, wait: waitMs, ...flags }: Flags) => {
      const { job, at, replace, stripPrefix, addSuffix, regexWhere, dryRun } = flags;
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
      let unmatched: string[];
      if (tar) {
        if (to !== undefined || dryRun || terminal.json)
          throw new UsageError('--tar writes to standard output, and goes without --to, --dry-run and --json.');
        if (process.stdout.isTTY) throw new UsageError('--tar would fill the terminal. Send it to a file or a pipe.');
        const report = await askNode(terminal, 'tar', choice, { long: true });
        explainRestore(terminal, report);
        ({ unmatched } = report);
      } else {
        if (!to) throw new UsageError('Say where to, with --to DIR, or use --tar.');
        const report = await askNode(terminal, 'restore', { ...choice, to: resolve(to), dryRun }, { long: true });
        terminal.result(report, ({ wouldRestore, restored, bytes, packs }) => {
          for (const { path } of wouldRestore ?? []) terminal.say(path);
          if (wouldRestore && restored > wouldRestore.length)
            terminal.say(`... and ${restored - wouldRestore.length} more.`);
          terminal.say(
            wouldRestore
              ? `Would restore ${plural(restored, 'file')} (${formatSize(bytes)}) from ${plural(packs, 'pack')}.`
              : restoredLine(report),
          );
        });
        explainRestore(terminal, report);
        ({ unmatched } = report);
      }
      for (const pattern of unmatched) terminal.notice(`Nothing in the snapshot matches ${pattern}.`);
    });

export const examples = ['restore --to ~/restored', "restore --at '3d ago' --path '*.odt' --to ~/restored"];

export const leadsGroup = true;
