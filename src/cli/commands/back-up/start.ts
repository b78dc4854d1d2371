import { spawn } from 'node:child_process';
import { sleep, systemClock } from '../../../base/clock.js';
import { DibsError, EXIT, exitCodeOf, Interrupted, messageOf, UsageError } from '../../../base/errors.js';
import { abortable } from '../../../base/waiting.js';
import { defaultPaths } from '../../../config/paths.js';
import { LEAN_START, restartLean } from '../../../platform/lean-start.js';
import { checkNativeModules } from '../../../platform/native-modules.js';
import { lowerPriority } from '../../../platform/priority.js';
import { runningNode } from '../../connect.js';
import type { Register } from '../../options.js';
import { askPassphrase } from '../../prompts.js';
import type { Terminal } from '../../terminal.js';

interface Started {
  pid: number;
  addresses: string[];
}

/** What a daemon that is being started in the background tells the command that started it. */
type Report =
  { started: Started } | { needsPassphrase: string } | { waiting: string } | { failed: string; exitCode: number };

/** The environment variable that marks a daemon as started in the background by `dibs start`. */
const CHILD = 'DIBS_STARTED_BY_COMMAND';
const POLL_MS = 100;
/** A short command may have the node for a moment, which is not worth a word. */
const QUIET_POLLS = 20;

/** @throws DibsError if a daemon runs. Returns the process of the command that has the node, if it says so. */
async function checkNotRunning(terminal: Terminal): Promise<number | undefined> {
  // A daemon that has just been killed may still take the connection, and then drop it.
  const running = await runningNode(terminal).catch((error: unknown) => {
    if (!(error instanceof DibsError) || error instanceof Interrupted) throw error;
  });
  if (running?.daemon)
    throw new DibsError(
      `The daemon is already running, as process ${running.pid}. To restart it: dibs stop; dibs start`,
    );
  return running?.pid;
}

async function runDaemon(
  terminal: Terminal,
  passphrase: (what: string) => Promise<string>,
  onStarted: (started: Started) => void,
  onWaiting: (message: string) => void,
): Promise<void> {
  lowerPriority(!!process.env[CHILD]);
  checkNativeModules();
  const [{ DibsNode }, { NodeInUse }, { startDaemon }, { startTransport, systemEnvironment }] = await Promise.all([
    import('../../../node/node.js'),
    import('../../../node/node-lock.js'),
    import('../../../daemon/daemon.js'),
    import('../../../node/system.js'),
  ]);
  const paths = defaultPaths();
  const env = systemEnvironment(paths);
  const openInTurn = async (): ReturnType<typeof DibsNode.open> => {
    for (let polls = 1; ; polls++) {
      try {
        return await DibsNode.open({ paths, env, startTransport, passphrase });
      } catch (error) {
        if (!(error instanceof NodeInUse)) throw error;
      }
      const pid = await checkNotRunning(terminal);
      if (polls === QUIET_POLLS)
        onWaiting(
          `Waiting for another dibs command${pid ? ` (process ${pid})` : ''} that is using ${paths.top}. The daemon starts when that has ended.`,
        );
      await sleep(systemClock, POLL_MS, terminal.signal);
    }
  };
  const { context, stopped } = await startDaemon(await openInTurn());
  process.on('unhandledRejection', (err) => env.log.error({ err }, 'A promise was left unhandled'));
  process.on('uncaughtExceptionMonitor', (err) => env.log.error({ err }, 'The daemon crashed'));
  onStarted({ pid: process.pid, addresses: context.node.addresses });
  await abortable(stopped, terminal.signal).catch(() => context.daemon.stop());
  await stopped;
  await env.workers.stop();
}

async function runAsChild(terminal: Terminal): Promise<void> {
  const tell = (report: Report): Promise<void> => new Promise((resolve) => process.send!(report, () => resolve()));
  const passphrase = async (what: string): Promise<string> => {
    const answer = new Promise<string>((resolve) => process.once('message', resolve));
    await tell({ needsPassphrase: what });
    return answer;
  };
  try {
    await runDaemon(
      terminal,
      passphrase,
      (started) => void tell({ started }),
      (waiting) => void tell({ waiting }),
    );
  } catch (error) {
    if (process.connected) await tell({ failed: messageOf(error), exitCode: exitCodeOf(error) });
    throw error;
  }
}

function startInBackground(terminal: Terminal): Promise<Started> {
  const child = spawn(process.execPath, [...LEAN_START.flags, process.argv[1]!, 'start', '--foreground'], {
    detached: true,
    windowsHide: true,
    cwd: '/',
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    env: { ...LEAN_START.variables, ...process.env, DIBS_DIR: defaultPaths().top, [CHILD]: '1' },
  });
  const starting = new Promise<Started>((resolve, reject) => {
    child.on('error', reject);
    child.on('disconnect', () =>
      reject(new DibsError('The daemon ended at once. To see why: dibs start --foreground --verbose')),
    );
    child.on('message', (report: Report) => {
      if ('started' in report) resolve(report.started);
      else if ('waiting' in report) terminal.notice(report.waiting);
      else if ('failed' in report) reject(new (report.exitCode === EXIT.usage ? UsageError : DibsError)(report.failed));
      else askPassphrase(report.needsPassphrase).then((answer) => child.send(answer), reject);
    });
  });
  return abortable(starting, terminal.signal)
    .catch((error: unknown) => {
      child.kill('SIGKILL');
      throw error;
    })
    .finally(() => {
      if (child.connected) child.disconnect();
      child.unref();
    });
}

export const register: Register = (program, terminal) =>
  program
    .command('start')
    .description('run the daemon')
    .option('--foreground', 'stay attached; Ctrl-C or SIGTERM stops it')
    .action(async ({ foreground }: { foreground?: boolean }) => {
      if (process.env[CHILD] && process.send) return runAsChild(terminal);
      if (foreground) await restartLean();
      await checkNotRunning(terminal);
      const report = (started: Started): void =>
        void terminal.result(started, ({ pid, addresses }) =>
          terminal.say(
            `The daemon is running as process ${pid}, ${addresses.length > 0 ? `reachable at ${addresses.join(', ')}` : 'and only dials out'}.`,
          ),
        );
      if (foreground) await runDaemon(terminal, askPassphrase, report, terminal.notice);
      else report(await startInBackground(terminal));
    });

export const examples = ['start'];
