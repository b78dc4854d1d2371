import { LRUCache } from 'lru-cache';
import { SECOND } from '../../base/clock.js';
import { TaskGroup } from '../../base/concurrency.js';
import { asError } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { withController } from '../../base/waiting.js';
import { Forged, type OtherRoutes } from '../../peer/wire/dial.js';
import type { Link } from '../../peer/wire/transport.js';
import { FinderClient } from './client.js';
import { type Member, Registration } from './registration.js';
import { RelayLine, type RelayUser } from './relay-line.js';

const LOOK_AGAIN_MS = 5 * SECOND;
const LAST_WORD_MS = 3 * SECOND;

export interface FinderStatus {
  url: string;
  /** `none`: the finder has none. Null while that is not known. */
  relay: 'connected' | 'offline' | 'none' | null;
  problem: string | null;
}

interface Line {
  client: FinderClient;
  registration: Registration;
  relay: RelayLine;
}

interface Sighting {
  /** By finder. A finder can drive up the numbers of what is signed for it, so they compare only among its own. */
  records: Map<string, { seq: number; addresses: string[] }>;
  at: number;
}

const addressesIn = ({ records }: Sighting): string[] => [
  ...new Set([...records.values()].flatMap(({ addresses }) => addresses)),
];

/** All the finders that a node is registered with. Nothing here is needed while peers answer where they did. */
export class Finders implements OtherRoutes {
  readonly #lines = new Map<string, Line>();
  readonly #sightings = new LRUCache<string, Sighting>({ max: 2 * LIMITS.peers });
  readonly #closing: TaskGroup;
  #stopListening: (() => void) | undefined;
  #hasNews = false;

  constructor(
    private readonly member: Member,
    private readonly user: RelayUser,
  ) {
    this.#closing = new TaskGroup((err) => member.env.log.error({ err }, 'Leaving a finder failed'));
  }

  get any(): boolean {
    return this.#lines.size > 0;
  }

  start(): void {
    this.#stopListening = this.member.contracts.changes.listen(() => this.refresh());
    this.refresh();
  }

  /** Follows the settings and the contracts. */
  refresh(): void {
    if (!this.#stopListening) return;
    const { finders } = this.member.settings();
    for (const [url, line] of this.#lines) {
      if (finders.includes(url)) this.#hasNews = line.registration.refresh() || this.#hasNews;
      else if (this.#lines.delete(url)) this.#close(line);
      line.relay.refresh();
    }
    for (const url of finders) if (!this.#lines.has(url)) this.#open(url).registration.refresh();
  }

  /** The finder must be among the settings. */
  registrationAt(url: string): Registration {
    return this.#lines.get(url)!.registration;
  }

  /** Whether those who read our offers there have any way to call us. */
  isReachableFrom(url: string): boolean {
    return this.member.settings().addresses.length > 0 || this.#lines.get(url)?.relay.exists !== false;
  }

  /** Waits until each finder has been tried. */
  async settle(signal: AbortSignal): Promise<void> {
    for (const { registration, relay } of this.#lines.values()) {
      await registration.loop.idle(signal);
      await relay.loop.idle(signal);
    }
  }

  status(): FinderStatus[] {
    return this.member.settings().finders.map((url) => {
      const { registration, relay } = this.#lines.get(url) ?? {};
      return {
        url,
        relay: relay?.exists === undefined ? null : relay.isIn ? 'connected' : relay.exists ? 'offline' : 'none',
        problem: registration?.forgery ?? registration?.loop.problem ?? relay?.loop.problem ?? null,
      };
    });
  }

  async locate(peer: Fingerprint, signal: AbortSignal): Promise<string[]> {
    const { clock, log } = this.member.env;
    const known = this.#sightings.get(peer);
    if (known && addressesIn(known).length > 0 && clock.elapsed() - known.at < LOOK_AGAIN_MS) return addressesIn(known);
    const ask = ({ client, registration }: Line) =>
      client.node(peer, signal).catch((error: unknown) => {
        if (error instanceof Forged && registration.forgery !== (registration.forgery = error.message))
          log.warn({ peer }, error.message);
        return asError(error);
      });
    const lines = [...this.#lines.values()];
    const answers = await Promise.all(lines.map(ask));
    const forgery = answers.find((answer) => answer instanceof Forged);
    if (forgery && answers.every((answer) => !answer || answer instanceof Error)) throw forgery;
    const records = new Map(known?.records);
    for (const [index, answer] of answers.entries()) {
      const { url } = lines[index]!.client;
      // A finder may hold back a new record, but cannot make us go back to an old one.
      if (answer && !(answer instanceof Error) && answer.seq > (records.get(url)?.seq ?? -1))
        records.set(url, { seq: answer.seq, addresses: answer.addresses });
    }
    const sighting = { records, at: clock.elapsed() };
    this.#sightings.set(peer, sighting);
    return addressesIn(sighting);
  }

  relay(peer: Fingerprint, parent: AbortSignal): Promise<Link> {
    return withController([parent], ({ signal }) => {
      let winner: Link | undefined;
      const attempts = [...this.#lines.values()].map(async ({ registration, relay }) => {
        if (!relay.isIn) await registration.loop.idle(signal);
        const link = await relay.call(peer, signal);
        if (winner) link.close();
        return (winner ??= link);
      });
      return Promise.any(attempts).catch(({ errors }: { errors: unknown[] }) => Promise.reject(asError(errors[0])));
    });
  }

  /** Gives a change of this run a moment to be published. */
  async stop(): Promise<void> {
    this.#stopListening?.();
    this.#stopListening = undefined;
    const lines = [...this.#lines.values()];
    if (this.#hasNews)
      await Promise.all(lines.map(({ registration }) => registration.loop.idle(undefined, LAST_WORD_MS)));
    this.#lines.clear();
    for (const line of lines) this.#close(line);
    await this.#closing.settled();
  }

  #open(url: string): Line {
    const client = new FinderClient(url, this.member.env.clock);
    const relay = new RelayLine(client, this.member, this.user);
    const registration = new Registration(client, this.member, () => {
      // The relay turned us away if we came before our registration.
      if (!relay.isIn && relay.exists !== false) relay.loop.runNow();
    });
    const line = { client, registration, relay };
    this.#lines.set(url, line);
    relay.loop.runNow();
    return line;
  }

  #close({ registration, relay }: Line): void {
    this.#closing.add(registration.loop.stop());
    this.#closing.add(relay.stop());
  }
}
