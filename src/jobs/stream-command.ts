import { once } from 'node:events';
import type { Socket } from 'node:net';
import { StreamFailed } from '../backup/scan/stream-source.js';
import { formatDuration } from '../base/units.js';
import type { Command } from './command.js';
import {
  CommandFailed,
  type CommandOptions,
  DRAIN_MS,
  failureOfExit,
  GRACE_MS,
  readLines,
  startCommand,
} from './run-command.js';
import { strictShellFor } from './shell.js';

/**
 * What a command writes. It ends only if every part of the command has succeeded.
 * @param options `timeoutMs` is how long the command may write nothing. Time in which dibs takes nothing does not count.
 * @throws StreamFailed, or the signal's reason.
 */
export async function* outputOf(command: Command, options: CommandOptions): AsyncGenerator<Uint8Array> {
  const { clock, signal, timeoutMs } = options;
  const { child, signalGroup } = await startCommand(command, options, strictShellFor).catch((error: unknown) => {
    throw error instanceof CommandFailed ? new StreamFailed(error.message) : error;
  });
  const exited = once(child, 'exit') as Promise<[number | null, string | null]>;
  const drained = once(child.stderr, 'close').catch(() => undefined);
  const stopReading = readLines(child.stderr as Socket, options.onLine);
  let cancelKill: (() => void) | undefined;
  const end = (why?: Error): void => {
    child.stdout.destroy(why);
    signalGroup('SIGTERM');
    cancelKill ??= clock.after(GRACE_MS, () => signalGroup('SIGKILL'));
  };
  const onAbort = (): void => end(signal.reason as Error);
  const onSilence = (): void =>
    end(new StreamFailed(`was ended, as it wrote nothing for ${formatDuration(timeoutMs)}`));
  signal.addEventListener('abort', onAbort);
  let cancelWait = clock.after(timeoutMs, onSilence);
  let hasExited = false;
  try {
    signal.throwIfAborted();
    for await (const bytes of child.stdout) {
      cancelWait();
      yield bytes as Buffer;
      cancelWait = clock.after(timeoutMs, onSilence);
    }
    const failure = failureOfExit(...(await exited));
    hasExited = true;
    signal.throwIfAborted();
    // It may have caught the signal, and exited with 0 all the same.
    if (failure ?? cancelKill) throw new StreamFailed(failure ?? 'was ended, as it did not exit');
  } finally {
    cancelWait();
    signal.removeEventListener('abort', onAbort);
    if (!hasExited) end();
    await exited;
    let cancelDrain: (() => void) | undefined;
    await Promise.race([drained, new Promise<void>((done) => (cancelDrain = clock.after(DRAIN_MS, done)))]);
    cancelDrain?.();
    if (cancelKill) signalGroup('SIGKILL');
    cancelKill?.();
    stopReading();
  }
}
