import { open } from 'node:fs/promises';
import { MiB } from '../../base/bytes.js';
import { TaskGroup } from '../../base/concurrency.js';
import { syncFileSystem } from '../../platform/system-calls.js';

const BYTES_BETWEEN_FLUSHES = 128 * MiB;

/** Makes what a restore writes durable. It flushes in the background as it goes, so that the last flush is short. */
export class Flusher {
  readonly #flushing = new TaskGroup();
  #flushedBytes = 0;

  constructor(private readonly folder: string) {}

  /** @param writtenBytes So far, in all. */
  flushIfDue(writtenBytes: number): void {
    if (this.#flushing.running > 0 || writtenBytes - this.#flushedBytes < BYTES_BETWEEN_FLUSHES) return;
    this.#flushedBytes = writtenBytes;
    this.#flushing.add(this.#flush());
  }

  /** Throws if any flush failed: the system reports a failed write only once. */
  async finish(): Promise<void> {
    this.#flushing.add(this.#flush());
    await this.#flushing.finish();
  }

  async #flush(): Promise<void> {
    const folder = await open(this.folder, 'r');
    await syncFileSystem(folder.fd).finally(() => folder.close());
  }
}
