import { messageOf } from '../base/errors.js';
import { withDeliveryLimit } from '../jobs/alerter.js';
import { callUrl } from '../jobs/call-url.js';
import type { NodeWith } from '../node/parts.js';
import type { Attention, DaemonFacts } from '../status/daemon-facts.js';
import { type StatusNode, verdictNow } from '../status/status.js';
import type { Ticker } from './ticker.js';

/**
 * Calls `notify.heartbeat.url` while the verdict is not `unsafe`, and its `/fail` otherwise. A dead daemon can send no
 * alert, so it is the service at that address that raises one when the calls stop.
 */
export class Heartbeat {
  #problem: string | undefined;

  constructor(
    private readonly node: StatusNode & NodeWith<'closing'>,
    private readonly facts: () => DaemonFacts,
  ) {}

  get attention(): Attention[] {
    if (!this.#problem || !this.node.settings['notify.heartbeat.url']) return [];
    return [{ code: 'notify', about: 'heartbeat', message: `The last heartbeat was not delivered. ${this.#problem}` }];
  }

  /** Runs until the node closes. */
  async run(ticker: Ticker): Promise<void> {
    const { node } = this;
    let last: { url: string; at: number } | undefined;
    for (;;) {
      await ticker.next();
      const url = node.settings['notify.heartbeat.url'];
      // The wall clock, so that a machine that has slept beats as soon as it wakes.
      const now = node.env.clock.now();
      if (!url || (url === last?.url && Math.abs(now - last.at) < node.settings['notify.heartbeat.every'])) continue;
      last = { url, at: now };
      this.#problem = await this.#beat(url).then(() => undefined, messageOf);
    }
  }

  async #beat(url: string): Promise<void> {
    const { level } = await verdictNow(this.node, this.facts());
    const target = new URL(url);
    if (level === 'unsafe') target.pathname = `${target.pathname.replace(/\/$/, '')}/fail`;
    const { env, closing } = this.node;
    await withDeliveryLimit((signal) => callUrl('heartbeat service', target, { method: 'GET' }, signal), env, closing);
  }
}
