/**
 * Buffers of one size that worker threads can see. A dropped one is freed only after a full collection in every thread
 * that has seen it, so they are used again, from one backup to the next too. Spare ones go with the next collection.
 */
export class SharedBuffers {
  readonly #spare: WeakRef<Buffer>[] = [];

  constructor(private readonly bytes: number) {}

  /** It may have anything in it. */
  take(): Buffer {
    while (this.#spare.length > 0) {
      const buffer = this.#spare.pop()!.deref();
      if (buffer) return buffer;
    }
    return Buffer.from(new SharedArrayBuffer(this.bytes));
  }

  /** No thread may be using it any more. */
  giveBack(buffer: Buffer): void {
    this.#spare.push(new WeakRef(buffer));
  }
}
