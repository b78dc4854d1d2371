export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

/** A Buffer over the same memory. Bytes that crossed a thread arrive as a plain Uint8Array. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function toHex<T extends string = string>(bytes: Uint8Array): T {
  return asBuffer(bytes).toString('hex') as T;
}

export function fromHex(hex: string): Buffer {
  return Buffer.from(hex, 'hex');
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

/**
 * The buffers behind `views` that are worth moving to another thread instead of copying. A move empties every view of a
 * buffer, so one is listed only if the view is large and covers nearly all of it.
 */
export function transferable(...views: Uint8Array[]): ArrayBuffer[] {
  return views.flatMap(({ buffer, byteLength }) =>
    buffer instanceof ArrayBuffer && buffer.byteLength - byteLength < 4 * KiB && byteLength > 64 * KiB ? [buffer] : [],
  );
}
