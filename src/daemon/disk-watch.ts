import { Changes } from '../base/waiting.js';
import { WORKING_BYTES } from '../node/disk-reserve.js';
import type { NodeWith } from '../node/parts.js';
import type { Attention } from '../status/daemon-facts.js';
import type { Ticker } from './ticker.js';

/** Reports when the disk of the state folder is full, and restarts the stalled work once there is room again. */
export class DiskWatch {
  readonly roomMade = new Changes();
  #isFull = false;

  constructor(private readonly node: NodeWith<'closing' | 'env' | 'grid' | 'paths'>) {}

  get attention(): Attention[] {
    if (!this.#isFull) return [];
    const message = `The disk of ${this.node.paths.top} is full, or nearly, so backups and repairs may fail. Free some space; dibs then carries on by itself.`;
    return [{ code: 'disk-full', message }];
  }

  /** Runs until the node closes. */
  async run(ticker: Ticker): Promise<void> {
    const { env, paths, closing } = this.node;
    for (;;) {
      const wasFull = this.#isFull;
      this.#isFull = (await env.disk.freeBytes(paths.top).catch(() => Infinity)) < WORKING_BYTES;
      closing.throwIfAborted();
      if (wasFull && !this.#isFull) {
        this.node.grid.retryAfterFullDisk();
        this.roomMade.notify();
      }
      await ticker.next();
    }
  }
}
