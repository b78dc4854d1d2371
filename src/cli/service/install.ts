import { execFile } from 'node:child_process';
import { chmod, mkdir, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { SECOND, sleep, systemClock } from '../../base/clock.js';
import { systemDisk } from '../../base/disk.js';
import { codeOf, DibsError, reasonOf } from '../../base/errors.js';
import { shellWord } from '../../base/text.js';
import { runningNode } from '../connect.js';
import { confirm } from '../prompts.js';
import { stopDaemon } from '../stop-daemon.js';
import type { Terminal } from '../terminal.js';
import { MARK, type Service, type ServiceManager, type ServiceName, type Step, STOP_SECONDS } from './manager.js';

const STEP_MS = 2 * STOP_SECONDS * SECOND;
const START_MS = 30 * SECOND;

interface Installed {
  file: string;
  /** The service was started, and its daemon answers. */
  running: boolean;
  /** When it starts by itself; null if it was not enabled. */
  starts: 'boot' | 'login' | null;
  /** What was not done, and what to do about it. */
  problem: string | null;
}

export const lineOf = (command: string[]): string => command.map(shellWord).join(' ');

/** Stops at the first step that fails, and returns what went wrong. */
async function carryOut(steps: Step[], signal: AbortSignal): Promise<string | undefined> {
  for (const { command, mayFail, untilItFails } of steps) {
    const run = (): Promise<unknown> =>
      promisify(execFile)(command[0]!, command.slice(1), { signal, timeout: STEP_MS });
    try {
      await run();
      for (const deadline = performance.now() + STEP_MS; untilItFails; await run()) {
        if (performance.now() > deadline) return `The service has not ended: "${lineOf(command)}" still shows it.`;
        await sleep(systemClock, 200, signal);
      }
    } catch (error) {
      signal.throwIfAborted();
      if (mayFail) continue;
      const said = (error as { stderr?: string }).stderr?.trim().split('\n')[0];
      const reason = codeOf(error) === 'ENOENT' ? 'it is not installed' : said || reasonOf(error).trim();
      return `"${lineOf(command)}" failed: ${reason.replace(/\.$/, '')}.`;
    }
  }
  return undefined;
}

async function change(file: string, { system }: ServiceName, work: () => Promise<void>): Promise<void> {
  await work().catch((cause: unknown) => {
    const advice = system && codeOf(cause) === 'EACCES' ? '\nA system service needs sudo.' : '';
    throw new DibsError(`Cannot change ${file}: ${reasonOf(cause)}.${advice}`, { cause });
  });
}

async function daemonAnswers(terminal: Terminal): Promise<boolean> {
  for (const deadline = performance.now() + START_MS; performance.now() < deadline;) {
    if ((await runningNode(terminal))?.daemon) return true;
    await sleep(systemClock, 100, terminal.signal);
  }
  return false;
}

export async function installService(
  manager: ServiceManager,
  service: Service,
  { start, yes }: { start: boolean; yes?: boolean },
  terminal: Terminal,
): Promise<Installed> {
  const file = manager.fileOf(service);
  const before = (await systemDisk.read(file))?.toString();
  if (before !== undefined && !before.includes(MARK))
    await confirm(`${file} was not written by dibs, and would be overwritten.`, yes);
  else if (before !== undefined && !before.includes(manager.lineForFolder(service.environment.DIBS_DIR)))
    await confirm(
      `${file} runs another node, which would no longer start. --name gives this one its own service.`,
      yes,
    );
  await change(file, service, async () => {
    await mkdir(dirname(file), { recursive: true });
    await systemDisk.write(file, [Buffer.from(manager.textOf(service))]);
    await chmod(file, 0o644);
  });
  const idle = { file, running: false, starts: null, problem: null };
  if (!start) return idle;

  // The last step starts the service. A daemon that was started by hand is stopped only once the earlier steps have
  // worked, so that a broken service manager does not leave the node without one.
  const steps = manager.start(service);
  let failure = await carryOut(steps.slice(0, -1), terminal.signal);
  if (failure === undefined) {
    if (await stopDaemon(terminal)) terminal.notice('Stopped the running daemon, for the service to take over.');
    failure = await carryOut(steps.slice(-1), terminal.signal);
  }
  if (failure !== undefined)
    return { ...idle, problem: `${failure}\nMend that and run this again. Until then, "dibs start" runs the daemon.` };

  const { linger } = manager;
  const noLinger = service.system || !linger ? undefined : await carryOut([linger], terminal.signal);
  const starts = service.system || (linger && noLinger === undefined) ? 'boot' : 'login';
  if (!(await daemonAnswers(terminal))) {
    const problem = `The service was started, but its daemon does not answer.\nTo see why: ${lineOf(manager.showFailure(service))}`;
    return { ...idle, starts, problem };
  }
  const problem =
    noLinger && `${noLinger}\nTo keep it running when you are logged out: sudo loginctl enable-linger "$USER"`;
  return { file, running: true, starts, problem: problem ?? null };
}

/** The node and its backup stay as they are. */
export async function uninstallService(
  manager: ServiceManager,
  service: ServiceName,
  signal: AbortSignal,
): Promise<{ file: string; removed: boolean; problem: string | null }> {
  const file = manager.fileOf(service);
  const text = (await systemDisk.read(file))?.toString();
  if (text === undefined) return { file, removed: false, problem: null };
  if (!text.includes(MARK)) throw new DibsError(`${file} was not written by dibs, and stays. Remove it yourself.`);
  const failure = await carryOut(manager.stop(service), signal);
  await change(file, service, () => rm(file));
  const problem = failure ?? (await carryOut(manager.forget(service), signal));
  return { file, removed: true, problem: problem ? `${problem}\nIf the daemon still runs: dibs stop` : null };
}
