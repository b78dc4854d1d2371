import type { Command } from 'commander';
import { UsageError } from '../../../base/errors.js';
import { IS_MAC, IS_WINDOWS } from '../../../base/system.js';
import { defaultPaths } from '../../../config/paths.js';
import { oneOf, type Register } from '../../options.js';
import type { ServiceManager, ServiceName } from '../../service/manager.js';

const MANAGERS = ['systemd', 'launchd', 'startup'] as const;
const USUAL_MANAGER = IS_WINDOWS ? 'startup' : IS_MAC ? 'launchd' : 'systemd';

interface Flags {
  name: string;
  system?: boolean;
  user?: boolean;
  manager?: (typeof MANAGERS)[number];
}

interface InstallFlags extends Flags {
  dir?: string;
  passphraseFile?: string;
  start: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

function serviceName(text: string): string {
  if (/^[a-z\d][\w.-]{0,63}$/i.test(text)) return text.replace(/\.service$/, '');
  throw new UsageError(`--name takes up to 64 letters, digits, dots, dashes and underscores; not "${text}".`);
}

async function chosen({
  name,
  system = false,
  user,
  manager = USUAL_MANAGER,
}: Flags): Promise<[ServiceManager, ServiceName]> {
  if (system && user) throw new UsageError('Give --user or --system, not both.');
  const load = {
    systemd: async () => (await import('../../service/systemd.js')).systemd,
    launchd: async () => (await import('../../service/launchd.js')).launchd,
    startup: async () => (await import('../../service/startup-folder.js')).startupFolder,
  };
  return [await load[manager](), { name, system }];
}

const withServiceFlags = (command: Command): Command =>
  command
    .option('--user', 'a service of your own (the default)')
    .option('--system', "a service of the system, run as the state folder's owner; needs root")
    .option('--name <name>', 'what the service is called', serviceName, 'dibs')
    .option(
      '--manager <manager>',
      `systemd, launchd, or startup for Windows (default: ${USUAL_MANAGER})`,
      oneOf('--manager', MANAGERS),
    );

export const register: Register = (program, terminal) => {
  const family = program.command('service').description('start the daemon at boot');
  const explain = (problem: string | null): void => {
    if (problem === null) return;
    terminal.explain(problem);
    terminal.ended('partial');
  };

  withServiceFlags(family.command('install').description('have the system start the daemon, now and from now on'))
    .option('--dir <dir>', 'the state folder (default: $DIBS_DIR, or ~/.dibs)')
    .option('--passphrase-file <file>', 'where the service finds the passphrase of the key')
    .option('--no-start', 'only write the file')
    .option('--dry-run', 'only print the file')
    .option('--yes', 'replace the service of another node without asking')
    .action(async (flags: InstallFlags) => {
      if (flags.dir) process.env.DIBS_DIR = flags.dir;
      const [manager, name] = await chosen(flags);
      const [{ describeService }, { installService, lineOf }] = await Promise.all([
        import('../../service/describe.js'),
        import('../../service/install.js'),
      ]);
      const wanted = await describeService(
        name,
        defaultPaths(),
        flags.passphraseFile ?? process.env.DIBS_PASSPHRASE_FILE,
      );
      if (flags.dryRun) {
        terminal.result({ file: manager.fileOf(name), text: manager.textOf(wanted) }, ({ text }) => {
          for (const line of text.trimEnd().split('\n')) terminal.say(line);
        });
        return;
      }
      const result = terminal.result(
        await installService(manager, wanted, flags, terminal),
        ({ file, running, starts }) => {
          terminal.say(`Wrote ${file}.`);
          if (running) terminal.say(`The daemon is running, and starts at every ${starts}.`);
          if (flags.start) return;
          terminal.say('To start it, now and from now on:');
          for (const { command, mayFail } of manager.start(name)) if (!mayFail) terminal.say(`  ${lineOf(command)}`);
        },
      );
      explain(result.problem);
    });

  withServiceFlags(family.command('uninstall').description('stop the service and remove it; the node stays')).action(
    async (flags: Flags) => {
      const { uninstallService } = await import('../../service/install.js');
      const result = await uninstallService(...(await chosen(flags)), terminal.signal);
      terminal.result(result, ({ file, removed }) =>
        terminal.say(
          removed ? `Removed ${file}. The daemon no longer starts by itself.` : `There is no service at ${file}.`,
        ),
      );
      explain(result.problem);
    },
  );
};

export const examples = [
  'service install',
  ...(IS_WINDOWS ? [] : ['service install --system --dir /srv/dibs']),
  'service uninstall',
];
