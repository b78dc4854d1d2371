import { SECOND, sleep } from '../base/clock.js';
import { Alerter } from '../jobs/alerter.js';
import { channelsOf } from '../node/alert-channels.js';
import type { NodeWith } from '../node/parts.js';
import { findingsOf } from '../status/alert-conditions.js';
import type { Attention, DaemonFacts } from '../status/daemon-facts.js';
import type { StatusNode } from '../status/status.js';
import type { Ticker } from './ticker.js';

/** Some conditions come with time alone. */
const CHECK_EVERY_MS = 5 * SECOND;
/** Looking at a large backup must take no more than a small share of the daemon's time. */
const PAUSE_FACTOR = 20;
const LONGEST_PAUSE_MS = 60 * SECOND;

/** The daemon's watch over what is worth an alert. */
export class Alerting {
  #alerter: Alerter | undefined;

  constructor(
    private readonly node: StatusNode & NodeWith<'closing' | 'configChanges'>,
    private readonly facts: () => DaemonFacts,
  ) {}

  /** Alerts that cannot be sent show in `status`. */
  get attention(): Attention[] {
    return (this.#alerter?.failures ?? []).map(({ channel, reason }) => ({
      code: 'notify',
      about: channel,
      message: `Alerts cannot be sent by ${channel}. ${reason} To test it: dibs notify test`,
    }));
  }

  /** Runs until the node closes. */
  async run(ticker: Ticker): Promise<void> {
    const { node } = this;
    const { env, closing: signal } = node;
    const { clock } = env;
    const alerter = await Alerter.open(node.paths.alerts, node.state.value.name, env);
    this.#alerter = alerter;
    let checkedAt = -Infinity;
    const sources = [node.state.changes, node.configChanges, node.jobs.runner.changes];
    const stops = [
      ...sources.map((changes) => changes.listen(() => (checkedAt = -Infinity))),
      node.configChanges.listen(() => alerter.forgetFailures()),
    ];
    for (let pauseMs = 0; !signal.aborted;) {
      try {
        if (pauseMs > SECOND) await sleep(clock, pauseMs, signal);
        await ticker.next();
        pauseMs = 0;
        if (Math.abs(clock.now() - checkedAt) < CHECK_EVERY_MS) continue;
        checkedAt = clock.now();
        const channels = channelsOf(node);
        if (channels.length === 0) continue;
        const startedAt = clock.elapsed();
        const findings = await findingsOf(node, this.facts());
        pauseMs = Math.min(LONGEST_PAUSE_MS, (clock.elapsed() - startedAt) * PAUSE_FACTOR);
        await alerter.tell(channels, findings, node.settings['notify.delay'], signal);
      } catch (err) {
        if (!signal.aborted) env.log.error({ err }, 'Looking for alerts failed');
        pauseMs = LONGEST_PAUSE_MS;
      }
    }
    for (const stop of stops) stop();
  }
}
