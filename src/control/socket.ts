import { once } from 'node:events';
import type { Socket } from 'node:net';
import { MiB } from '../base/bytes.js';
import { FormatError } from '../base/errors.js';
import type { Progress } from '../base/progress.js';
import { abortable } from '../base/waiting.js';
import type { Ending } from '../operations/ending.js';

// One connection carries one call, as frames: a type byte, four bytes of length, and JSON or raw bytes.

export const CONTROL_VERSION = 1;
const JSON_FRAME = 0x4a;
const BYTES_FRAME = 0x42;
const HEADER_BYTES = 5;
const LONGEST_FRAME = 256 * MiB;

/** Jobs and the dashboard run inside the daemon, so a call on the socket is never theirs. */
export const SOCKET_CALLERS = ['command', 'library'] as const;
export type SocketCaller = (typeof SOCKET_CALLERS)[number];

export type ControlMessage =
  // Release 0.1.0 sends no `caller`, and answers with no `ending`.
  | { type: 'call'; v: number; method: string; params: unknown; caller?: SocketCaller }
  | { type: 'wantInput' }
  | { type: 'endOfInput' }
  | { type: 'progress'; progress: Progress }
  | { type: 'notice'; message: string }
  | { type: 'item'; value: object }
  | { type: 'result'; value: unknown; ending?: Ending }
  | { type: 'error'; message: string; exitCode: number; stack?: string };

/** Sends one frame. With a `signal`, it also waits until the socket can take more. */
export async function sendFrame(
  socket: Socket,
  content: ControlMessage | Uint8Array,
  signal?: AbortSignal,
): Promise<void> {
  const payload = content instanceof Uint8Array ? content : Buffer.from(JSON.stringify(content));
  const header = Buffer.alloc(HEADER_BYTES, content === payload ? BYTES_FRAME : JSON_FRAME);
  header.writeUInt32BE(payload.length, 1);
  const hasRoom = socket.write(Buffer.concat([header, payload]));
  if (hasRoom || !signal) return;
  await abortable(once(socket, 'drain'), signal);
}

/** The size of the frame that `bytes` start with, or that of a header until the whole header is there. */
const neededBytesOf = (bytes: Buffer): number =>
  HEADER_BYTES + (bytes.length >= HEADER_BYTES ? bytes.readUInt32BE(1) : 0);

/** The frames that arrive on a socket. Pieces are joined only once a whole frame is there, to spare copies. */
export async function* framesOf(socket: Socket): AsyncGenerator<ControlMessage | Buffer> {
  let pieces: Buffer[] = [];
  let have = 0;
  let needed = HEADER_BYTES;
  for await (const piece of socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    pieces.push(piece);
    have += piece.length;
    if (have < needed) continue;
    let bytes = pieces.length === 1 ? piece : Buffer.concat(pieces);
    needed = neededBytesOf(bytes);
    while (bytes.length >= needed) {
      const payload = bytes.subarray(HEADER_BYTES, needed);
      yield bytes[0] === BYTES_FRAME ? payload : (JSON.parse(payload.toString()) as ControlMessage);
      bytes = bytes.subarray(needed);
      needed = neededBytesOf(bytes);
    }
    if (needed > LONGEST_FRAME) throw new FormatError('A control message is too long.');
    pieces = [bytes];
    have = bytes.length;
  }
}
