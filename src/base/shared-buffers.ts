/**
 * A pool of equal buffers that worker threads can see. A dropped shared buffer is freed only after a full collection in
 * every thread that has seen it, so new ones would pile up. They are reused instead, also from one backup to the next.
 * The pool holds spare ones weakly, so that an idle daemon does not keep them.
 */
export class SharedBuffers {
  readonly #spare: WeakRef<Buffer>[] = [];

  constructor(private readonly bytes: number) {}

  /** The buffer is not cleared. */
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
