import { LRUCache } from 'lru-cache';
import { SECOND } from '../../base/clock.js';
import { TaskGroup } from '../../base/concurrency.js';
import { asError } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { Changes, withController } from '../../base/waiting.js';
import { findersLeft } from '../../peer/left-out.js';
import { Forged, type OtherRoutes } from '../../peer/wire/dial.js';
import type { Link } from '../../peer/wire/transport.js';
import { FinderClient } from './client.js';
import { type LocalNode, Registration } from './registration.js';
import { type GetNetwork, RelayReservation } from './relay-reservation.js';

/** How long the addresses that were found for a peer are used without asking again. */
const ADDRESS_CACHE_MS = 5 * SECOND;
/** How long `stop` waits for a change to be published. */
const STOP_GRACE_MS = 3 * SECOND;

export interface FinderStatus {
  url: string;
  /** `none`: the finder has none. Null while that is not known. */
  relay: 'connected' | 'offline' | 'none' | null;
  problem: string | null;
}

/** What one finder has shown since this process started. A field is undefined while that is not known. */
export interface FinderReport {
  url: string;
  list: Registration['list'];
  /** Null if it has no relay. */
  relayHost: string | null | undefined;
  isFailing: boolean | undefined;
}

/** This node's dealings with one finder. */
interface FinderEntry {
  client: FinderClient;
  registration: Registration;
  relay: RelayReservation;
}

const problemOf = ({ registration, relay }: FinderEntry): string | undefined =>
  registration.forgery ?? registration.publishLoop.problem ?? relay.connectLoop.problem;

/** What the finders last said of one peer's addresses. */
interface AddressLookup {
  /**
   * By the finder's URL. A finder can make a node raise the sequence numbers that it signs for that finder, so the
   * numbers of different finders are never compared.
   */
  records: Map<string, { seq: number; addresses: string[] }>;
  at: number;
}

const addressesIn = ({ records }: AddressLookup): string[] => [
  ...new Set([...records.values()].flatMap(({ addresses }) => addresses)),
];

/** All the finders that a node is registered with. Nothing here is needed while peers answer where they did. */
export class Finders implements OtherRoutes {
  /** Tells when `reports` may have changed. */
  readonly changes = new Changes();
  readonly #entries = new Map<string, FinderEntry>();
  readonly #lookups = new LRUCache<string, AddressLookup>({ max: 2 * LIMITS.peers });
  readonly #closing: TaskGroup;
  #unsubscribe: (() => void) | undefined;
  /** Whether anything that is published has changed since the start. */
  #hasChanged = false;

  constructor(
    private readonly node: LocalNode,
    private readonly getNetwork: GetNetwork,
  ) {
    this.#closing = new TaskGroup((err) => node.env.log.error({ err }, 'Leaving a finder failed'));
  }

  get any(): boolean {
    return this.#entries.size > 0;
  }

  start(): void {
    this.#unsubscribe = this.node.contracts.changes.listen(() => this.refresh());
    this.refresh();
  }

  /** Follows the settings and the contracts. */
  refresh(): void {
    if (!this.#unsubscribe) return;
    const finders = findersLeft(this.node.settings().finders, this.node.leftOut);
    for (const [url, entry] of this.#entries) {
      if (finders.includes(url)) {
        const hasChanged = entry.registration.refresh();
        if (hasChanged) this.#hasChanged = true;
      } else {
        this.#entries.delete(url);
        this.#close(entry);
      }
      entry.relay.refresh();
    }
    for (const url of finders) if (!this.#entries.has(url)) this.#open(url).registration.refresh();
    this.changes.notify();
  }

  /** The finder must be among the settings. */
  registrationAt(url: string): Registration {
    return this.#entries.get(url)!.registration;
  }

  /** Whether those who read our offers there have any way to call us. */
  isReachableFrom(url: string): boolean {
    return this.node.settings().addresses.length > 0 || this.#entries.get(url)?.relay.exists !== false;
  }

  /** Waits until each finder has been tried. */
  async settle(signal: AbortSignal): Promise<void> {
    for (const { registration, relay } of this.#entries.values()) {
      await registration.publishLoop.idle(signal);
      await relay.connectLoop.idle(signal);
    }
  }

  /** Whether peers can call this node through some relay. It waits until each has been tried. */
  async takesRelayedCalls(signal: AbortSignal): Promise<boolean> {
    await this.settle(signal);
    return this.status().some(({ relay }) => relay === 'connected');
  }

  status(): FinderStatus[] {
    return this.node.settings().finders.map((url) => {
      const entry = this.#entries.get(url);
      const relay = entry?.relay;
      return {
        url,
        relay: relay?.exists === undefined ? null : relay.isConnected ? 'connected' : relay.exists ? 'offline' : 'none',
        problem: (entry && problemOf(entry)) ?? null,
      };
    });
  }

  /** The finders that did not answer when they were last tried, or whose relay did not. */
  dead(): string[] {
    return this.status().flatMap(({ url, relay, problem }) => (problem && relay !== 'connected' ? url : []));
  }

  /** The finders that a drill does without, or whose relay it does without. */
  leftOut(): string[] {
    const { finders } = this.node.settings();
    const left = findersLeft(finders, this.node.leftOut);
    return finders.filter((url) => !left.includes(url) || this.#entries.get(url)?.relay.isLeftOut);
  }

  reports(): FinderReport[] {
    return [...this.#entries].map(([url, entry]) => {
      const { registration, relay } = entry;
      const hasAnswered = !!registration.list && (relay.exists === false || relay.isConnected);
      return {
        url,
        list: registration.list,
        relayHost: relay.exists === false ? null : relay.host,
        isFailing: problemOf(entry) ? true : hasAnswered ? false : undefined,
      };
    });
  }

  /** Whether a peer is connected to this finder's relay. Undefined if the relay cannot be asked. */
  async isAtRelay(url: string, peer: Fingerprint, signal: AbortSignal): Promise<boolean | undefined> {
    return this.#entries.get(url)?.relay.has(peer, signal);
  }

  async locate(peer: Fingerprint, signal: AbortSignal): Promise<string[]> {
    const { clock, log } = this.node.env;
    const known = this.#lookups.get(peer);
    if (known && addressesIn(known).length > 0 && clock.elapsed() - known.at < ADDRESS_CACHE_MS)
      return addressesIn(known);
    const ask = ({ client, registration }: FinderEntry) =>
      client.node(peer, signal).catch((error: unknown) => {
        if (error instanceof Forged && registration.forgery !== error.message) {
          registration.forgery = error.message;
          log.warn({ peer }, error.message);
        }
        return asError(error);
      });
    const entries = [...this.#entries.values()];
    const answers = await Promise.all(entries.map(ask));
    const forgery = answers.find((answer) => answer instanceof Forged);
    if (forgery && answers.every((answer) => !answer || answer instanceof Error)) throw forgery;
    const records = new Map(known?.records);
    for (const [index, answer] of answers.entries()) {
      const { url } = entries[index]!.client;
      // A finder may hold back a new record, but cannot make us go back to an old one.
      if (answer && !(answer instanceof Error) && answer.seq > (records.get(url)?.seq ?? -1))
        records.set(url, { seq: answer.seq, addresses: answer.addresses });
    }
    const lookup = { records, at: clock.elapsed() };
    this.#lookups.set(peer, lookup);
    return addressesIn(lookup);
  }

  /** Dials the peer through all the relays at once, and keeps the first link that opens. */
  relay(peer: Fingerprint, parent: AbortSignal): Promise<Link> {
    return withController([parent], ({ signal }) => {
      let winner: Link | undefined;
      const attempts = [...this.#entries.values()].map(async ({ registration, relay }) => {
        // A relay lets in only registered keys, so a registration that is under way must finish first.
        if (!relay.isConnected) await registration.publishLoop.idle(signal);
        const link = await relay.dial(peer, signal);
        if (winner) link.close();
        winner ??= link;
        return winner;
      });
      return Promise.any(attempts).catch(({ errors }: { errors: unknown[] }) => Promise.reject(asError(errors[0])));
    });
  }

  /** Stops, but first waits briefly for changes that are still being published. */
  async stop(): Promise<void> {
    this.#unsubscribe?.();
    this.#unsubscribe = undefined;
    const entries = [...this.#entries.values()];
    if (this.#hasChanged)
      await Promise.all(entries.map(({ registration }) => registration.publishLoop.idle(undefined, STOP_GRACE_MS)));
    this.#entries.clear();
    for (const entry of entries) this.#close(entry);
    await this.#closing.settled();
  }

  #open(url: string): FinderEntry {
    const client = new FinderClient(url, this.node.env.clock);
    const relay = new RelayReservation(client, this.node, this.getNetwork, () => registration.publishLoop.runNow());
    const registration: Registration = new Registration(client, this.node, () => {
      // If we tried the relay before we were registered, it refused us. Now it will not, so we try again at once.
      if (!relay.isConnected && relay.exists !== false) relay.connectLoop.runNow();
    });
    for (const loop of [registration.publishLoop, relay.connectLoop]) loop.changes.listen(() => this.changes.notify());
    const entry = { client, registration, relay };
    this.#entries.set(url, entry);
    relay.connectLoop.runNow();
    return entry;
  }

  #close({ registration, relay }: FinderEntry): void {
    this.#closing.add(registration.publishLoop.stop());
    this.#closing.add(relay.stop());
  }
}
