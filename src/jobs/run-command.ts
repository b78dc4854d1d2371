import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { type Clock, SECOND } from '../base/clock.js';
import { DibsError, reasonOf } from '../base/errors.js';
import { printable } from '../base/text.js';
import { formatDuration } from '../base/units.js';
import { AS_GROUP, groupOf } from '../platform/process-group.js';
import { type Command, FACT_NAMES, factIn, type Facts } from './command.js';
import { plainShellFor } from './shell.js';

/** Between SIGTERM and SIGKILL. */
export const GRACE_MS = 5 * SECOND;
/** How long output is awaited after the command has ended. What it left in the background may keep the pipes for ever. */
export const DRAIN_MS = SECOND / 2;
const LONGEST_LINE = 4096;
const LONGEST_FACT = 8192;

export interface CommandOptions {
  facts: Facts;
  /** The state folder, so that a command that calls dibs reaches this node. */
  dibsDir: string;
  timeoutMs: number;
  clock: Clock;
  signal: AbortSignal;
  /** Each line of stdout and stderr. */
  onLine: (line: string) => void;
}

/**
 * The message completes a sentence that begins with "The command". It never quotes the command, which may hold a
 * password.
 */
export class CommandFailed extends DibsError {}

const textOf = (fact: string | number = ''): string =>
  String(fact).slice(0, LONGEST_FACT).split('\n').map(printable).join('\n');

/** Passes on each line of a stream. Returns a function that passes on the unfinished last line and stops. */
export function readLines(stream: Socket, onLine: (line: string) => void): () => void {
  let rest = '';
  stream.setEncoding('utf8').on('data', (text: string) => {
    const lines = (rest + text).split(/\r?\n/);
    rest = lines.pop()!;
    if (rest.length > LONGEST_LINE) {
      lines.push(rest);
      rest = '';
    }
    for (const line of lines) onLine(line.slice(0, LONGEST_LINE));
  });
  return () => {
    if (rest) onLine(rest);
    // Closing the pipe would end a service that the command has started.
    stream.removeAllListeners('data').resume().unref();
  };
}

/** A command that runs in a process group of its own. */
interface Started {
  child: ChildProcessByStdio<null, Readable, Readable>;
  signalGroup: (name: NodeJS.Signals) => void;
}

/** @param shellFor Gives the program and arguments for a shell line. */
export async function startCommand(
  command: Command,
  { facts, dibsDir, signal }: Pick<CommandOptions, 'facts' | 'dibsDir' | 'signal'>,
  shellFor = plainShellFor,
): Promise<Started> {
  signal.throwIfAborted();
  const filled = (word: string): string => (factIn(word) ? textOf(facts[factIn(word)!]) : word);
  const [program, ...args] = typeof command === 'string' ? shellFor(command) : command.map(filled);
  const variables = Object.fromEntries(FACT_NAMES.map((name) => [`DIBS_${name.toUpperCase()}`, textOf(facts[name])]));
  const env = { ...process.env, ...variables, DIBS_DIR: dibsDir };
  const options = { ...AS_GROUP, env, cwd: '/', windowsVerbatimArguments: typeof command === 'string' };
  const child = spawn(program!, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  await once(child, 'spawn').catch((cause: unknown) => {
    throw new CommandFailed(`could not be started: ${reasonOf(cause)}`, { cause });
  });
  return { child, signalGroup: groupOf(child) };
}

/** Undefined for a success. Otherwise it completes a sentence that begins with "The command". */
export function failureOfExit(code: number | null, killedBy: string | null): string | undefined {
  return code === 0 ? undefined : killedBy ? `was killed by ${killedBy}` : `exited with code ${code}`;
}

/**
 * Runs a command in a process group of its own, all of which is ended on a timeout or an abort.
 * @throws CommandFailed, or the signal's reason once the command has ended.
 */
export async function runCommand(command: Command, options: CommandOptions): Promise<void> {
  const { clock, signal, timeoutMs } = options;
  const { child, signalGroup } = await startCommand(command, options);
  const closed = new Promise((resolve) => child.once('close', resolve));
  const stopReading = [child.stdout, child.stderr].map((stream) => readLines(stream as Socket, options.onLine));
  const timers: (() => void)[] = [];
  let wasEnded = false;
  const end = (): void => {
    wasEnded = true;
    signalGroup('SIGTERM');
    timers.push(clock.after(GRACE_MS, () => signalGroup('SIGKILL')));
  };
  timers.push(clock.after(timeoutMs, end));
  signal.addEventListener('abort', end);
  if (signal.aborted) end();

  const [code, killedBy] = (await once(child, 'exit')) as [number | null, string | null];
  signal.removeEventListener('abort', end);
  for (const cancel of timers.splice(0)) cancel();
  await Promise.race([
    closed,
    new Promise<void>((done) => timers.push(clock.after(wasEnded ? GRACE_MS : DRAIN_MS, done))),
  ]);
  if (wasEnded) signalGroup('SIGKILL');
  for (const finish of [...timers, ...stopReading]) finish();

  if (wasEnded) {
    signal.throwIfAborted();
    throw new CommandFailed(`was ended after ${formatDuration(timeoutMs)}`);
  }
  const failure = failureOfExit(code, killedBy);
  if (failure) throw new CommandFailed(failure);
}
