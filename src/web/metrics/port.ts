import { MINUTE } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { NodeWith } from '../../node/parts.js';
import type { Attention, DaemonFacts } from '../../status/daemon-facts.js';
import type { StatusNode } from '../../status/status.js';
import type { HttpServer } from '../local-http.js';

const RETRY_MS = MINUTE;

/** Keeps the metrics port as the config wants it. It loads no web server while there is to be none. */
export class MetricsPort {
  /** A port that cannot be opened shows in `status`, and stops nothing else. */
  attention: Attention[] = [];

  constructor(
    private readonly node: StatusNode & NodeWith<'closing' | 'configChanges'>,
    private readonly facts: () => DaemonFacts,
  ) {}

  /** Runs until the node closes. */
  async run(): Promise<void> {
    const { node } = this;
    const wanted = (): string => JSON.stringify([node.settings['metrics.listen'], node.settings['metrics.token']]);
    while (!node.closing.aborted) {
      const served = wanted();
      const server = await this.#open();
      const limit = this.attention.length > 0 ? { clock: node.env.clock, ms: RETRY_MS } : undefined;
      try {
        await node.configChanges.until(() => wanted() !== served, { signal: node.closing, limit });
      } finally {
        await server?.stop();
      }
    }
  }

  async #open(): Promise<HttpServer | undefined> {
    const { 'metrics.listen': address, 'metrics.token': token } = this.node.settings;
    try {
      const server =
        address && (await (await import('./serve.js')).serveMetrics(this.node, this.facts, address, token));
      this.attention = [];
      return server;
    } catch (error) {
      this.attention = [{ code: 'metrics', message: `There are no metrics. ${messageOf(error)}` }];
      return undefined;
    }
  }
}
