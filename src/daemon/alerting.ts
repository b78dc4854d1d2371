import { SECOND, sleep } from '../base/clock.js';
import { Alerter } from '../jobs/alerter.js';
import { channelsOf } from '../node/alert-channels.js';
import type { NodeWith } from '../node/parts.js';
import { findingsOf } from '../status/alert-conditions.js';
import type { Attention, DaemonFacts } from '../status/daemon-facts.js';
import type { StatusNode } from '../status/status.js';
import type { Ticker } from './ticker.js';

/** Some conditions, such as an overdue job, arise with time alone, so they are checked even if nothing changes. */
const CHECK_EVERY_MS = 5 * SECOND;
/** A check of a large backup is slow. Pausing this many times as long keeps it to a small share of the time. */
const PAUSE_FACTOR = 20;
const LONGEST_PAUSE_MS = 60 * SECOND;

/** Checks now and then what is wrong with the node, and has the alerter send what is new. */
export class Alerting {
  #alerter: Alerter | undefined;

  constructor(
    private readonly node: StatusNode & NodeWith<'closing' | 'configChanges' | 'paths'>,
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
