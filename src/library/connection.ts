import { sleep, systemClock } from '../base/clock.js';
import { Semaphore } from '../base/concurrency.js';
import type { Paths } from '../config/paths.js';
import type { MethodFor, ParamsOf, ResultOf } from '../control/api.js';
import { NobodyAnswers, socketClient } from '../control/client.js';
import type { OpenedNode } from '../control/open-for-command.js';
import type { PassphraseSource } from '../crypto/key-file.js';
import type { Call } from '../operations/call.js';
import { checkNativeModules } from '../platform/native-modules.js';

const POLL_MS = 100;

/** Reaches a node through its daemon. When none answers it opens the node, and keeps it until `close`. */
export class Connection {
  readonly #opening = new Semaphore();
  #opened: OpenedNode<'library'> | undefined;

  constructor(
    private readonly paths: Paths,
    private readonly passphrase: PassphraseSource,
  ) {}

  get hasNode(): boolean {
    return !!this.#opened;
  }

  async ask<M extends MethodFor<'library'>>(method: M, params: ParamsOf<M>, call: Call): Promise<ResultOf<M>> {
    for (;;) {
      try {
        return await (this.#opened?.client ?? socketClient(this.paths.socket, 'library'))(method, params, call);
      } catch (error) {
        if (!(error instanceof NobodyAnswers)) throw error;
      }
      await this.#opening.run(() => this.#open(), call.signal);
      // Another process has the node without serving its socket, as short commands do. Try again shortly.
      if (!this.#opened) await sleep(systemClock, POLL_MS, call.signal);
    }
  }

  /** The calls must have ended. */
  async close(): Promise<void> {
    await this.#opened?.close(true);
  }

  async #open(): Promise<void> {
    checkNativeModules();
    const { openForCommand } = await import('../control/open-for-command.js');
    this.#opened ??= await openForCommand(this.paths, { caller: 'library', passphrase: this.passphrase, serves: true });
  }
}
