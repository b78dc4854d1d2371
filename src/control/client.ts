import type { Socket } from 'node:net';
import { codeOf, DibsError, EXIT, Interrupted, UsageError } from '../base/errors.js';
import { withController } from '../base/waiting.js';
import type { Call } from '../operations/call.js';
import type { Ending } from '../operations/ending.js';
import { localSockets } from '../platform/local-socket.js';
import type { Client } from './api.js';
import { CONTROL_VERSION, type ControlMessage, framesOf, sendFrame, type SocketCaller } from './socket.js';

/** Nothing serves the socket, so the call was not made. */
export class NobodyAnswers extends DibsError {}

async function open(path: string): Promise<Socket> {
  try {
    return await localSockets.call(path);
  } catch (cause) {
    if (['ENOENT', 'ECONNREFUSED', 'ENOTSOCK', 'ENOTDIR'].includes(codeOf(cause) ?? ''))
      throw new NobodyAnswers('The daemon is not running.', { cause });
    throw Object.assign(cause as Error, { path });
  }
}

function errorOf({ message, exitCode, stack }: ControlMessage & { type: 'error' }): DibsError {
  const error = new (exitCode === EXIT.usage ? UsageError : DibsError)(message);
  return Object.assign(error, { stack });
}

async function sendInput(socket: Socket, call: Call, signal: AbortSignal): Promise<void> {
  for await (const bytes of call.input()) await sendFrame(socket, bytes, signal);
  await sendFrame(socket, { type: 'endOfInput' });
}

/** For a daemon of release 0.1.0, which still runs after an upgrade and does not say how an operation ended. */
async function endingFromResult(method: string, result: unknown): Promise<Ending> {
  const [{ operationNamed }, { endingOf }] = await Promise.all([
    import('./api.js'),
    import('../operations/operation.js'),
  ]);
  return endingOf(operationNamed(method)!, result);
}

/** Calls the process that has the node open. It loads little, so that short commands start fast. */
export function socketClient<Who extends SocketCaller = 'command'>(
  path: string,
  caller = 'command' as Who,
): Client<Who> {
  return (method, params, call) =>
    withController([call.signal], async (controller) => {
      const { signal } = controller;
      const socket = await open(path);
      // The signal also aborts when the call has ended, and may have done so while the socket was being opened.
      if (signal.aborted) socket.destroy();
      else signal.addEventListener('abort', () => socket.destroy());
      try {
        signal.throwIfAborted();
        await sendFrame(socket, { type: 'call', v: CONTROL_VERSION, method, params, caller });
        for await (const frame of framesOf(socket)) {
          if (frame instanceof Uint8Array) await call.write(frame);
          else if (frame.type === 'item') await call.item(frame.value);
          else if (frame.type === 'progress') call.progress(frame.progress);
          else if (frame.type === 'notice') call.notice(frame.message);
          else if (frame.type === 'wantInput')
            sendInput(socket, call, signal).catch((error) => {
              if (!socket.destroyed) controller.abort(error);
            });
          else if (frame.type === 'error') throw errorOf(frame);
          else if (frame.type === 'result') {
            call.ended?.(frame.ending ?? (await endingFromResult(method, frame.value)));
            return frame.value as never;
          }
        }
      } catch (error) {
        // A broken connection means that the daemon has ended, which the message below says in plain words.
        if (!signal.aborted && (error instanceof Interrupted || !['ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '')))
          throw error;
      }
      signal.throwIfAborted();
      throw new DibsError(
        'The daemon ended before it had finished. Run the command again; it carries on where it stopped.',
      );
    });
}
