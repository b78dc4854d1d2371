import { KiB } from '../../base/bytes.js';
import { FormatError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';

/** A frame is one byte of type, four of length, and a payload. Types that a reader does not know are skipped. */
export const FRAME = {
  /** A request or an answer without a body. */
  message: 1,
  /** A request or an answer whose body follows in `data` frames. One body travels at a time. */
  begin: 2,
  data: 3,
  /** The body under way will not be finished. */
  abort: 4,
  /** The other side may send this many more bytes of data. */
  credit: 5,
  ping: 6,
  /** The answer to this request is no longer wanted. */
  cancel: 7,
  /** Keep no more credit than this. */
  reclaim: 8,
  /** The reply to `reclaim`: this much credit is given up. */
  release: 9,
} as const;

export const DATA_FRAME_BYTES = 256 * KiB;
const HEADER_BYTES = 5;
const NUMBER_BYTES = 4;
const NUMBER_FRAMES: number[] = [FRAME.credit, FRAME.cancel, FRAME.reclaim, FRAME.release];

export function frame(type: number, payload: Uint8Array = new Uint8Array()): Uint8Array[] {
  const header = Buffer.alloc(HEADER_BYTES, type);
  header.writeUInt32BE(payload.length, 1);
  return [header, payload];
}

export function numberFrame(type: number, value: number): Uint8Array[] {
  const payload = Buffer.alloc(NUMBER_BYTES);
  payload.writeUInt32BE(value);
  return frame(type, payload);
}

export interface FrameListener {
  frame(type: number, payload: Buffer): void;
  /** A piece of a data frame, as soon as it arrives. */
  data(piece: Uint8Array): void;
}

/** Cuts a stream into frames. It refuses an oversize frame from its header alone. */
export class FrameReader {
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerBytes = 0;
  #left = 0;
  #payload: Buffer | undefined;

  constructor(private readonly listener: FrameListener) {}

  /** @throws FormatError */
  push(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#headerBytes < HEADER_BYTES) {
        this.#header[this.#headerBytes++] = bytes[at++]!;
        if (this.#headerBytes < HEADER_BYTES) continue;
        this.#startPayload();
      } else {
        const piece = bytes.subarray(at, at + this.#left);
        if (this.#payload) this.#payload.set(piece, this.#payload.length - this.#left);
        else this.listener.data(piece);
        at += piece.length;
        this.#left -= piece.length;
      }
      if (this.#left > 0) continue;
      this.#headerBytes = 0;
      if (this.#payload) this.listener.frame(this.#header[0]!, this.#payload);
    }
  }

  #startPayload(): void {
    const isData = this.#header[0] === FRAME.data;
    this.#left = this.#header.readUInt32BE(1);
    const fewestBytes = isData ? 1 : NUMBER_FRAMES.includes(this.#header[0]!) ? NUMBER_BYTES : 0;
    if (this.#left < fewestBytes || this.#left > (isData ? DATA_FRAME_BYTES : LIMITS.messageBytes)) {
      throw new FormatError('It sent a frame of an impossible size.');
    }
    this.#payload = isData ? undefined : Buffer.alloc(this.#left);
  }
}
