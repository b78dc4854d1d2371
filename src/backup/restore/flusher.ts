import { MiB } from '../../base/bytes.js';
import { TaskGroup } from '../../base/concurrency.js';
import { unlessMissing } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import { flushFileSystem } from '../../platform/flush-task.js';

const BYTES_BETWEEN_FLUSHES = 128 * MiB;

/** Makes what a restore writes durable. It flushes in the background as it goes, so that the last flush is short. */
export class Flusher {
  readonly #flushing = new TaskGroup();
  #flushedBytes = 0;

  /** @param folders Gives a folder on each file system that has been written to. */
  constructor(
    private readonly folders: () => RawPath[],
    private readonly workers: Workers,
  ) {}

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
    for (const folder of this.folders()) await this.workers.run(flushFileSystem, folder).catch(unlessMissing);
  }
}
