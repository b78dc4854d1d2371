import { createHash } from 'node:crypto';
import { z } from 'zod';
import { HOUR, SECOND } from '../base/clock.js';
import { isoDate } from '../base/dates.js';
import type { Environment } from '../base/environment.js';
import { DibsError, messageOf } from '../base/errors.js';
import { keepingUnknown, NewerFormat } from '../base/records.js';
import { readJson, type State, stateIn, writeJson } from '../base/state-file.js';
import { printable } from '../base/text.js';
import { formatDuration } from '../base/units.js';
import { abortable, withController } from '../base/waiting.js';
import { type Alert, type AlertChannel, type AlertState, SEVERITIES, type Severity } from './alert.js';
import { JOB_LIMITS } from './limits.js';

const FIRST_RETRY_MS = 5 * SECOND;
const LONGEST_RETRY_MS = HOUR;
const LONGEST_SUBJECT = 200;

const toldSchema = z.object({
  severity: z.enum(SEVERITIES),
  subject: z.string(),
  isEvent: z.boolean().optional(),
  isWorst: z.boolean().optional(),
});
const alertRecordSchema = z.object({
  /** When each condition that may pass was first seen. */
  since: z.record(z.string(), z.number()).default({}),
  /** By channel and key: what has been delivered, and has not cleared. */
  told: z.record(z.string(), z.record(z.string(), toldSchema)).default({}),
});
type AlertRecord = z.infer<typeof alertRecordSchema>;

const rank = (severity: Severity): number => SEVERITIES.indexOf(severity);
/** A condition is sent again only if its weight is above that of the last alert for its key. */
const weight = ({ severity, isWorst }: { severity: Severity; isWorst?: boolean }): number =>
  rank(severity) + Number(!!isWorst);

/** The key of a channel in `told`. The target is hashed, because a webhook's address is a secret. */
const channelKeyOf = ({ name, target }: AlertChannel): string =>
  `${name}:${createHash('sha256').update(target).digest('hex')}`;

/**
 * Completes an alert. File and peer names may hold control characters, so the subject and the message are made
 * printable, and the subject is one line.
 */
export function alertOf(alert: Omit<Alert, 'time'>, now: number): Alert {
  return {
    ...alert,
    subject: printable(`[dibs ${alert.node}] ${alert.subject}`).slice(0, LONGEST_SUBJECT),
    message: alert.message.split('\n').map(printable).join('\n'),
    time: isoDate(now),
  };
}

/** One attempt, of bounded length. */
export function deliver(channel: AlertChannel, alert: Alert, env: Environment, signal: AbortSignal): Promise<void> {
  return withDeliveryLimit((limited) => channel.send(alert, limited), env, signal);
}

export function withDeliveryLimit(
  send: (signal: AbortSignal) => Promise<void>,
  { clock }: Environment,
  signal: AbortSignal,
): Promise<void> {
  return withController([signal], (controller) => {
    const silence = new DibsError(`There was no answer in ${formatDuration(JOB_LIMITS.deliveryMs)}.`);
    const cancelTimer = clock.after(JOB_LIMITS.deliveryMs, () => controller.abort(silence));
    return abortable(send(controller.signal), controller.signal).finally(cancelTimer);
  });
}

/** Tells each channel of each condition once, again if it gets worse, and once when it clears. */
export class Alerter {
  readonly #failures = new Map<AlertChannel['name'], { reason: string; pauseMs: number; retryAt: number }>();

  private constructor(
    private readonly record: State<AlertRecord>,
    private readonly node: string,
    private readonly env: Environment,
  ) {}

  /**
   * Loads what has been sent. A full disk is just when alerts are needed, so a file that cannot be read or written
   * stops none: at worst some are sent twice. A file from a newer version of dibs is not overwritten.
   */
  static async open(path: string, node: string, env: Environment): Promise<Alerter> {
    const warn = (err: unknown): void => env.log.warn({ err }, 'Alerts may be sent again');
    let save: ((record: AlertRecord) => Promise<void>) | undefined = (record) =>
      writeJson(env.disk, path, record).catch(warn);
    const found = await readJson(env.disk, path, keepingUnknown(alertRecordSchema)).catch((err: unknown) => {
      if (err instanceof NewerFormat) save = undefined;
      warn(err);
    });
    return new Alerter(stateIn(found ?? { since: {}, told: {} }, save), node, env);
  }

  /** The channels whose last delivery failed, and why. */
  get failures(): { channel: AlertChannel['name']; reason: string }[] {
    return [...this.#failures].map(([channel, { reason }]) => ({ channel, reason }));
  }

  /** Ends the backoff of every channel, because new settings may have fixed it. */
  forgetFailures(): void {
    this.#failures.clear();
  }

  /**
   * Brings every channel up to date with the findings.
   * @param delayMs How long a condition that may pass must last before it is sent.
   */
  async tell(channels: AlertChannel[], findings: AlertState, delayMs: number, signal: AbortSignal): Promise<void> {
    const now = this.env.clock.now();
    const transient = findings.conditions.filter(({ mayPass }) => mayPass);
    await this.record.update((record) => {
      record.since = Object.fromEntries(transient.map(({ key }) => [key, Math.min(now, record.since[key] ?? now)]));
      record.told = Object.fromEntries(
        channels.map(channelKeyOf).map((channelKey) => [channelKey, record.told[channelKey] ?? {}]),
      );
    });
    // A condition that has not lasted long enough is undecided: it is neither raised nor cleared.
    const tooRecent = transient.filter(({ key }) => now - this.record.value.since[key]! < delayMs);
    const lasting = {
      ...findings,
      conditions: findings.conditions.filter((each) => !tooRecent.includes(each)),
      undecided: [...findings.undecided, ...tooRecent.map(({ key }) => key)],
    };
    await Promise.all(channels.map((channel) => this.#catchUp(channel, lasting, signal)));
  }

  /**
   * Sends one channel the alerts that it lacks: first those raised, then those cleared. An alert is recorded only once
   * it is delivered. After a failure the channel backs off, and a later call sends the rest.
   */
  async #catchUp(
    channel: AlertChannel,
    { conditions, undecided, summary }: AlertState,
    signal: AbortSignal,
  ): Promise<void> {
    const { env, node } = this;
    const { name } = channel;
    const failure = this.#failures.get(name);
    if (failure && env.clock.elapsed() < failure.retryAt) return;
    const channelKey = channelKeyOf(channel);
    const told = this.record.value.told[channelKey]!;
    const send = async (fields: Omit<Alert, 'time' | 'node'>): Promise<void> => {
      const alert = alertOf({ ...fields, node, message: `${fields.message}\n\n${summary}` }, env.clock.now());
      await deliver(channel, alert, env, signal);
      this.#failures.delete(name);
      env.log.info({ channel: name, alert: alert.alert, state: alert.state }, 'Sent an alert');
    };
    try {
      for (const condition of conditions) {
        const { key, severity, subject, message, isEvent, isWorst } = condition;
        if (rank(severity) < rank(channel.severity) || (told[key] && weight(told[key]) >= weight(condition))) continue;
        await send({ alert: key, severity, state: 'raised', subject, message });
        await this.record.update((record) => {
          record.told[channelKey]![key] = { severity, subject, isEvent, isWorst };
        });
      }
      for (const [key, { severity, subject, isEvent }] of Object.entries(told)) {
        if (undecided.includes(key) || conditions.some((each) => each.key === key)) continue;
        const message = `This no longer holds: ${subject}.`;
        if (!isEvent) await send({ alert: key, severity, state: 'cleared', subject: `Cleared: ${subject}`, message });
        await this.record.update((record) => {
          delete record.told[channelKey]![key];
        });
      }
      this.#failures.delete(name);
    } catch (error) {
      if (signal.aborted) return;
      const reason = messageOf(error);
      const pauseMs = Math.min(LONGEST_RETRY_MS, 2 * (this.#failures.get(name)?.pauseMs ?? FIRST_RETRY_MS / 2));
      this.#failures.set(name, { reason, pauseMs, retryAt: env.clock.elapsed() + pauseMs });
      env.log.error({ channel: name, reason }, 'An alert could not be sent');
    }
  }
}
