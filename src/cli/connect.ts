import { SECOND, sleep, systemClock } from '../base/clock.js';
import { defaultPaths } from '../config/paths.js';
import type { Client, MethodFor, ParamsOf, ResultOf } from '../control/api.js';
import { NobodyAnswers, socketClient } from '../control/client.js';
import type { PassphraseSource } from '../crypto/key-file.js';
import type { Call } from '../operations/call.js';
import { checkNativeModules } from '../platform/native-modules.js';
import { askPassphrase } from './prompts.js';
import type { Terminal } from './terminal.js';

export type Ask = <M extends MethodFor<'command'>>(method: M, params: ParamsOf<M>, call?: Call) => Promise<ResultOf<M>>;

const POLL_MS = 100;

/** The process that serves the node's socket, if one does. */
export async function runningNode(terminal: Terminal): Promise<ResultOf<'hello'> | undefined> {
  try {
    return await socketClient(defaultPaths().socket)('hello', {}, terminal.asCall());
  } catch (error) {
    if (error instanceof NobodyAnswers) return undefined;
    throw error;
  }
}

/**
 * Runs `work` against the daemon, or opens the node for the duration if none runs. If another command has the node and
 * serves no socket, this waits for it.
 * @param options With `long`, this process serves other commands meanwhile, which would otherwise wait.
 */
export async function withNode<T>(
  terminal: Terminal,
  work: (ask: Ask) => Promise<T>,
  options: { long?: boolean; passphrase?: PassphraseSource } = {},
): Promise<T> {
  const paths = defaultPaths();
  const askOf =
    (client: Client): Ask =>
    (method, params, call = terminal.asCall()) =>
      client(method, params, call);
  for (let waitedMs = 0; ; waitedMs += POLL_MS) {
    try {
      return await work(askOf(socketClient(paths.socket)));
    } catch (error) {
      if (!(error instanceof NobodyAnswers)) throw error;
    }
    checkNativeModules();
    const { openForCommand } = await import('../control/open-for-command.js');
    const opened = await openForCommand(paths, {
      caller: 'command',
      passphrase: options.passphrase ?? askPassphrase,
      serves: options.long ?? false,
    });
    if (opened) {
      try {
        return await work(askOf(opened.client));
      } finally {
        await opened.close(terminal.signal.aborted);
      }
    }
    if (waitedMs === 5 * SECOND) terminal.notice(`Waiting for another dibs command that is using ${paths.top}.`);
    await sleep(systemClock, POLL_MS, terminal.signal);
  }
}

/** One call. How it ends becomes the exit code. */
export function askNode<M extends MethodFor<'command'>>(
  terminal: Terminal,
  method: M,
  params: ParamsOf<M>,
  options?: { long?: boolean },
): Promise<ResultOf<M>> {
  return withNode(terminal, (ask) => ask(method, params), options);
}
