import type { Socket } from 'node:net';
import { TaskGroup } from '../base/concurrency.js';
import { asError, DibsError, exitCodeOf, Interrupted, messageOf } from '../base/errors.js';
import { abortable, Changes, withController } from '../base/waiting.js';
import type { Call, Context } from '../operations/call.js';
import type { Ending } from '../operations/ending.js';
import type { SomeOperation } from '../operations/operation.js';
import { localSockets } from '../platform/local-socket.js';
import { noteLightWork } from '../platform/memory.js';
import { localClient, type MethodFor, operationNamed } from './api.js';
import {
  CONTROL_VERSION,
  type ControlMessage,
  framesOf,
  sendFrame,
  SOCKET_CALLERS,
  type SocketCaller,
} from './socket.js';

const PROGRESS_EVERY_MS = 100;

/**
 * Makes the `input` of a call from the caller's remaining frames.
 *
 * The frames are read from the start, even if the operation wants no input, because their end is how we learn that the
 * caller has gone away. That aborts the call. Only one frame is held at a time, so a fast sender is slowed to the pace
 * of the operation.
 */
function inputOf(
  socket: Socket,
  frames: AsyncGenerator<ControlMessage | Buffer>,
  controller: AbortController,
): Call['input'] {
  const { signal } = controller;
  const changes = new Changes();
  let waiting: ControlMessage | Buffer | undefined;
  const pump = async (): Promise<void> => {
    for await (const frame of frames) {
      waiting = frame;
      changes.notify();
      await changes.until(() => !waiting, { signal });
    }
  };
  const abortCall = (): void => controller.abort(new Interrupted());
  pump().then(abortCall, abortCall);
  return async function* () {
    await sendFrame(socket, { type: 'wantInput' });
    for (;;) {
      await changes.until(() => !!waiting, { signal });
      const frame = waiting;
      waiting = undefined;
      changes.notify();
      if (!(frame instanceof Uint8Array)) return;
      yield frame;
    }
  };
}

/**
 * Release 0.1.0 sends along flags that mean nothing to the operation, such as --yes. They are dropped, and not refused:
 * a caller that old cannot be asking for anything that this daemon does not know.
 */
function withoutStrays(params: unknown, declared: SomeOperation): unknown {
  if (typeof params !== 'object' || params === null) return params;
  return Object.fromEntries(Object.entries(params).filter(([name]) => Object.hasOwn(declared.params, name)));
}

/** Serves the one call of a connection: reads the request, runs the operation, and ends with its result or error. */
async function serve(socket: Socket, context: Context): Promise<void> {
  const { env, closing } = context.node;
  const frames = framesOf(socket);
  await withController([closing], async (controller) => {
    const { signal } = controller;
    const request = (await abortable(frames.next(), signal)).value as ControlMessage | undefined;
    if (request?.type !== 'call') return;
    const { method, caller = 'command' } = request;
    const declared = operationNamed(method);
    if (request.v !== CONTROL_VERSION || !declared || !SOCKET_CALLERS.includes(caller)) {
      throw new DibsError('The daemon is of another version of dibs. Restart it: dibs stop; dibs start');
    }
    const params = request.caller === undefined ? withoutStrays(request.params, declared) : request.params;
    let reportedAt = -Infinity;
    let ending: Ending | undefined;
    const call: Call = {
      signal,
      progress(progress) {
        // The next report replaces this one, so it is dropped if it comes too soon or the caller is slow to read.
        if (env.clock.elapsed() - reportedAt < PROGRESS_EVERY_MS || socket.writableNeedDrain) return;
        reportedAt = env.clock.elapsed();
        void sendFrame(socket, { type: 'progress', progress });
      },
      notice: (message) => void sendFrame(socket, { type: 'notice', message }),
      item: (value) => sendFrame(socket, { type: 'item', value }, signal),
      write: (bytes) => sendFrame(socket, bytes, signal),
      input: inputOf(socket, frames, controller),
      ended: (how) => (ending = how),
    };
    // Progress goes to the list of activities too, so that the dashboard shows what a command is doing.
    const value: unknown = await context.node.activities.track('A command', (report) =>
      localClient(context, caller)(method as MethodFor<SocketCaller>, params as never, {
        ...call,
        progress(progress) {
          report(progress);
          call.progress(progress);
        },
      }),
    );
    await finish(socket, { type: 'result', value, ending });
  }).catch(async (error: unknown) => {
    if (!(error instanceof DibsError)) env.log.error({ err: error }, 'A command failed');
    await finish(socket, {
      type: 'error',
      message: messageOf(error),
      exitCode: exitCodeOf(error),
      stack: asError(error).stack,
    });
  });
}

async function finish(socket: Socket, last: ControlMessage): Promise<void> {
  await sendFrame(socket, last);
  socket.end();
}

/**
 * Serves the control API on the node's socket. The caller must hold the node's lock.
 * @returns A function that stops taking calls, and waits for those under way.
 */
export async function serveControl(context: Context): Promise<() => Promise<void>> {
  const { paths, env } = context.node;
  const calls = new TaskGroup((err) => env.log.error({ err }, 'A command failed'));
  const stop = await localSockets.serve(paths.socket, (socket) => {
    socket.on('error', () => undefined); // The call is aborted when the frames end.
    calls.add(serve(socket, context).finally(noteLightWork));
  });
  return async () => {
    stop();
    await calls.settled();
  };
}
