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
import { type Alert, type Channel, type Findings, SEVERITIES, type Severity } from './alert.js';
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
const bookSchema = z.object({
  /** When each condition that may pass was first seen. */
  since: z.record(z.string(), z.number()).default({}),
  /** By channel and key: what has been delivered, and has not cleared. */
  told: z.record(z.string(), z.record(z.string(), toldSchema)).default({}),
});
type Book = z.infer<typeof bookSchema>;

const rank = (severity: Severity): number => SEVERITIES.indexOf(severity);
const weight = ({ severity, isWorst }: { severity: Severity; isWorst?: boolean }): number =>
  rank(severity) + Number(!!isWorst);

/** The target may be a secret. */
const pageOf = ({ name, target }: Channel): string => `${name}:${createHash('sha256').update(target).digest('hex')}`;

/** Whatever names are in them, the subject is one line and neither holds a control character. */
export function alertOf(alert: Omit<Alert, 'time'>, now: number): Alert {
  return {
    ...alert,
    subject: printable(`[dibs ${alert.node}] ${alert.subject}`).slice(0, LONGEST_SUBJECT),
    message: alert.message.split('\n').map(printable).join('\n'),
    time: isoDate(now),
  };
}

/** One attempt, of bounded length. */
export function deliver(channel: Channel, alert: Alert, { clock }: Environment, signal: AbortSignal): Promise<void> {
  return withController([signal], (controller) => {
    const silence = new DibsError(`There was no answer in ${formatDuration(JOB_LIMITS.deliveryMs)}.`);
    const cancelTimer = clock.after(JOB_LIMITS.deliveryMs, () => controller.abort(silence));
    return abortable(channel.send(alert, controller.signal), controller.signal).finally(cancelTimer);
  });
}

/** Tells each channel of each condition once, again if it gets worse, and once when it clears. */
export class Alerter {
  readonly #failures = new Map<Channel['name'], { reason: string; pauseMs: number; retryAt: number }>();

  private constructor(
    private readonly book: State<Book>,
    private readonly node: string,
    private readonly env: Environment,
  ) {}

  /** A file that cannot be read or written costs only repeats. A full disk is just when alerts are needed. */
  static async open(path: string, node: string, env: Environment): Promise<Alerter> {
    const warn = (err: unknown): void => env.log.warn({ err }, 'Alerts may be sent again');
    let save: ((book: Book) => Promise<void>) | undefined = (book) => writeJson(env.disk, path, book).catch(warn);
    const found = await readJson(env.disk, path, keepingUnknown(bookSchema)).catch((err: unknown) => {
      if (err instanceof NewerFormat) save = undefined;
      warn(err);
    });
    return new Alerter(stateIn(found ?? { since: {}, told: {} }, save), node, env);
  }

  /** The channels whose last delivery failed, and why. */
  get failures(): { channel: Channel['name']; reason: string }[] {
    return [...this.#failures].map(([channel, { reason }]) => ({ channel, reason }));
  }

  /** After a change of settings, there is no reason to wait. */
  forgetFailures(): void {
    this.#failures.clear();
  }

  /** @param delayMs How long a condition that may pass must last. */
  async tell(channels: Channel[], findings: Findings, delayMs: number, signal: AbortSignal): Promise<void> {
    const now = this.env.clock.now();
    const passing = findings.conditions.filter(({ mayPass }) => mayPass);
    await this.book.update((book) => {
      book.since = Object.fromEntries(passing.map(({ key }) => [key, Math.min(now, book.since[key] ?? now)]));
      book.told = Object.fromEntries(channels.map(pageOf).map((page) => [page, book.told[page] ?? {}]));
    });
    const young = passing.filter(({ key }) => now - this.book.value.since[key]! < delayMs);
    const lasting = {
      ...findings,
      conditions: findings.conditions.filter((each) => !young.includes(each)),
      undecided: [...findings.undecided, ...young.map(({ key }) => key)],
    };
    await Promise.all(channels.map((channel) => this.#catchUp(channel, lasting, signal)));
  }

  /** An alert counts as told only once it is delivered, so one that fails is sent later. */
  async #catchUp(channel: Channel, { conditions, undecided, summary }: Findings, signal: AbortSignal): Promise<void> {
    const { env, node } = this;
    const { name } = channel;
    const failure = this.#failures.get(name);
    if (failure && env.clock.elapsed() < failure.retryAt) return;
    const page = pageOf(channel);
    const told = this.book.value.told[page]!;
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
        await this.book.update((book) => void (book.told[page]![key] = { severity, subject, isEvent, isWorst }));
      }
      for (const [key, { severity, subject, isEvent }] of Object.entries(told)) {
        if (undecided.includes(key) || conditions.some((each) => each.key === key)) continue;
        const message = `This no longer holds: ${subject}.`;
        if (!isEvent) await send({ alert: key, severity, state: 'cleared', subject: `Cleared: ${subject}`, message });
        await this.book.update((book) => void delete book.told[page]![key]);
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
