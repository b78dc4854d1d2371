import { type Clock, DAY, HOUR } from '../../base/clock.js';
import { Semaphore } from '../../base/concurrency.js';
import type { Fingerprint } from '../../base/ids.js';
import { RateLimit } from '../../base/rate-limit.js';
import { Changes } from '../../base/waiting.js';
import { dialable } from '../../peer/addresses.js';
import { checkAdvert } from '../advert.js';
import { FINDER_LIMITS as LIMITS } from '../limits.js';
import type { OfferQuery } from '../messages.js';
import {
  type Kind,
  type Offer,
  openStatement,
  readStatement,
  type Signed,
  type Statement,
  withId,
} from '../statements.js';
import { type Entry, entryOf, OfferIndex } from './offer-index.js';
import { checkRate, Rejection } from './rejection.js';
import type { Account, Change, FinderStore, Rows } from './store.js';

const SWEEP_BATCH = 1000;

export interface RegistryOptions {
  store: FinderStore;
  clock: Clock;
  maxNodes: number;
  isMember(key: Fingerprint): Promise<boolean>;
}

/** Who sends a statement, and to whom they think they send it. */
export interface Sender {
  address: string;
  /** @throws Rejection if that is not this finder. */
  checkFinder(url: string): void;
}

export interface Listed {
  offer: Offer;
  signed: Signed;
}

function listedOf({ statement, signature, publicKey }: Signed): Listed {
  const signed = { statement, signature, publicKey };
  return { offer: withId(readStatement('offer', signed)), signed };
}

/**
 * The rules of a finder: whose statements it keeps, and for how long.
 *
 * A finder that is not told its own URL takes it from each request's headers. Someone could then replay to it a
 * statement that was made for another finder. So each key has a separate account for each URL, and such a statement can
 * neither replace nor erase the address record that was made for this one.
 */
export class Registry {
  /** Tells of each key that leaves. */
  readonly departures = new Changes();
  readonly #writeLock = new Semaphore();
  readonly #newKeyLimit: RateLimit;

  private constructor(
    private readonly options: RegistryOptions,
    private readonly keys: Map<string, Rows['key']>,
    readonly index: OfferIndex,
  ) {
    this.#newKeyLimit = new RateLimit(options.clock, LIMITS.newcomersPerHour, HOUR / LIMITS.newcomersPerHour);
  }

  static async open(options: RegistryOptions): Promise<Registry> {
    const keys = new Map<string, Rows['key']>();
    const entries: Entry[] = [];
    for await (const [key, row] of options.store.all('key')) keys.set(key, row);
    for await (const [, row] of options.store.all('offer')) entries.push(entryOf(listedOf(row).offer, row.seen));
    return new Registry(options, keys, new OfferIndex(entries));
  }

  isRegistered(key: string): boolean {
    return this.#accountsOf(key).some(({ registered }) => registered);
  }

  async mayRelay(key: Fingerprint): Promise<boolean> {
    return this.isRegistered(key) && this.options.isMember(key);
  }

  /**
   * A key's signed address record. A proxy may have hidden the scheme, port and path of `url`, so if no account has
   * that very URL, the last registered one is used: at the same host if the key has an account there, or else at any.
   * @param url Where the caller sees this finder.
   */
  async node(key: string, url: string): Promise<Signed> {
    const accounts = this.#accountsOf(key);
    const atHost = accounts.filter(({ finder }) => URL.parse(finder)?.hostname === new URL(url).hostname);
    const candidates = atHost.length > 0 ? atHost : accounts;
    const account =
      candidates.find(({ finder }) => finder === url) ?? candidates.findLast(({ registered }) => registered);
    const signed = account && (await this.options.store.get('node', `${key} ${account.finder}`));
    if (!signed) throw new Rejection(404, 'That key is not registered here.');
    return signed;
  }

  async offer(reference: string): Promise<Listed> {
    const entry = this.index.find(reference);
    const row = entry && entry.expires > this.options.clock.now() && (await this.options.store.get('offer', entry.id));
    if (!row)
      throw new Rejection(404, 'There is no such offer here. It may have been taken, withdrawn, or have expired.');
    return listedOf(row);
  }

  async page(query: OfferQuery & { limit: number }): Promise<{ offers: Listed[]; next: string | null }> {
    const { entries, next } = this.index.page(query, this.options.clock.now());
    const rows = await this.options.store.getMany(
      'offer',
      entries.map(({ id }) => id),
    );
    return { offers: rows.flatMap((row) => (row ? listedOf(row) : [])), next };
  }

  register(value: unknown, sender: Sender): Promise<void> {
    return this.#applyStatement('node', value, sender, ({ key, finder, addresses, signed }, commit) => {
      if (dialable(addresses).length !== addresses.length)
        throw new Rejection(400, 'An address is not one that can be dialled.');
      if (!this.keys.has(key)) {
        if (this.keys.size >= this.options.maxNodes)
          throw new Rejection(429, 'This finder is full: it takes no new nodes.');
        checkRate(this.#newKeyLimit, sender.address, 'new keys');
      }
      return commit([['node', `${key} ${finder}`, signed]]);
    });
  }

  leave(value: unknown, sender: Sender): Promise<void> {
    return this.#applyStatement('leave', value, sender, async ({ key, finder }, commit) => {
      const ids = this.index.of(key).map(({ id }) => id);
      await commit([['node', `${key} ${finder}`], ...ids.map((id): Change => ['offer', id])]);
      for (const id of ids) this.index.remove(id);
      this.departures.notify();
    });
  }

  /** Adds an offer, or replaces it with a later version of itself. */
  post(value: unknown, sender: Sender): Promise<Offer> {
    return this.#applyStatement('offer', value, sender, async (said, commit) => {
      const offer = withId(said);
      const now = this.options.clock.now();
      checkAdvert(offer);
      if (said.signed.statement.length > LIMITS.offerBytes)
        throw new Rejection(413, `An offer has at most ${LIMITS.offerBytes} bytes.`);
      if (offer.expires <= now) throw new Rejection(400, "The offer has expired. Is your machine's clock right?");
      if (offer.expires > now + LIMITS.lifetimeMs + DAY)
        throw new Rejection(400, "The offer lasts more than a year. Is your machine's clock right?");
      const others = this.index.of(offer.key).filter(({ id, expires }) => id !== offer.id && expires > now);
      if (others.length >= LIMITS.offersOfKey)
        throw new Rejection(429, `A key may have ${LIMITS.offersOfKey} offers. Withdraw one first.`);
      // Names are unique. An expired offer that has not been swept yet gives up its name, and is deleted here.
      const namesake = this.index.find(offer.name);
      const conflicting = namesake?.id === offer.id ? undefined : namesake;
      if (conflicting && conflicting.expires > now)
        throw new Rejection(409, `There is an offer named ${offer.name} already. Choose another name.`);
      // A later version keeps the date of the first, so that posting again does not move an offer up the list.
      const seen = this.index.find(offer.id)?.posted ?? now;
      await commit([
        ['offer', offer.id, { ...said.signed, seen }],
        ...(conflicting ? [['offer', conflicting.id] as Change] : []),
      ]);
      if (conflicting) this.index.remove(conflicting.id);
      this.index.put(entryOf(offer, seen));
      return offer;
    });
  }

  withdraw(value: unknown, sender: Sender): Promise<void> {
    return this.#applyStatement('withdrawal', value, sender, async ({ key, offer }, commit) => {
      if ((this.index.find(offer)?.key ?? key) !== key)
        throw new Rejection(403, 'Only its poster can withdraw an offer.');
      await commit([['offer', offer]]);
      this.index.remove(offer);
    });
  }

  /** Drops offers that have expired. Registrations never do. */
  async sweep(): Promise<void> {
    let more = true;
    while (more) {
      more = await this.#writeLock.run(async () => {
        const ids = this.index.expired(this.options.clock.now(), SWEEP_BATCH).map(({ id }) => id);
        await this.options.store.write(ids.map((id) => ['offer', id]));
        for (const id of ids) this.index.remove(id);
        return ids.length === SWEEP_BATCH;
      });
    }
  }

  #accountsOf(key: string): Account[] {
    return this.keys.get(key)?.seats ?? [];
  }

  /**
   * Checks what all statements have in common: the signature, the finder's URL, membership and the sequence number.
   * Then it runs `apply` under the write lock. `commit` stores the changes and the new sequence number in one batch.
   */
  async #applyStatement<K extends Kind, T>(
    kind: K,
    value: unknown,
    sender: Sender,
    apply: (said: Statement<K> & { signed: Signed }, commit: (changes: Change[]) => Promise<void>) => Promise<T>,
  ): Promise<T> {
    const said = await openStatement(kind, value);
    const { key, seq, finder } = said;
    sender.checkFinder(finder);
    // A key that was taken off the list of members may still withdraw its offers and leave.
    const adds = kind === 'node' || kind === 'offer';
    if (adds && !(await this.options.isMember(key)))
      throw new Rejection(403, `This finder is for members, and the key ${key} is not on its list.`);
    return this.#writeLock.run(() => {
      const account = this.#accountsOf(key).find((each) => each.finder === finder);
      const others = this.#accountsOf(key).filter((each) => each !== account);
      const last = account?.seq ?? -1;
      if (others.length >= LIMITS.seatsOfKey)
        throw new Rejection(429, `A key may know this finder by ${LIMITS.seatsOfKey} addresses. Use an earlier one.`);
      if (kind !== 'node' && !account?.registered) throw new Rejection(403, 'That key is not registered here.');
      if (seq <= last) throw new Rejection(409, 'This finder has a newer statement of that key.', { seq: last });
      return apply(said, async (changes) => {
        // `seats` is the stored name of the key's accounts.
        const seats = [...others, { ...account, finder, seq, registered: kind !== 'leave' }];
        const row = { ...this.keys.get(key), seats };
        await this.options.store.write([...changes, ['key', key, row]]);
        this.keys.set(key, row);
      });
    });
  }
}
