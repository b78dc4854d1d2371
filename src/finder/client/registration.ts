import { HOUR } from '../../base/clock.js';
import { Semaphore } from '../../base/concurrency.js';
import type { Environment } from '../../base/environment.js';
import { RetryLoop } from '../../base/retry-loop.js';
import type { State } from '../../base/state-file.js';
import type { Identity } from '../../crypto/identity.js';
import type { Contracts } from '../../peer/contracts/contracts.js';
import type { OwnOffer } from '../../peer/contracts/offers.js';
import type { LeftOut } from '../../peer/left-out.js';
import { Forged } from '../../peer/wire/dial.js';
import { FINDER_LIMITS } from '../limits.js';
import { type Kind, signStatement, type Statement } from '../statements.js';
import { type FinderClient, FinderRefusal } from './client.js';
import { listOf, openList, type PeerList, sealList } from './peer-list.js';

/** What a finder's client needs of its node. */
export interface LocalNode {
  identity: Identity;
  env: Environment;
  contracts: State<Contracts>;
  settings(): { finders: string[]; addresses: string[]; listen: string; pollIntervalMs: number };
  /** A guest only reads its own backup, and publishes nothing in the node's name. */
  isGuest(): boolean;
  leftOut?: LeftOut;
}

/** Keeps what one finder shows of this node true: its address record, its list of peers and its offers. */
export class Registration {
  readonly publishLoop: RetryLoop;
  /**
   * Set if the finder has shown a record that its supposed writer did not sign. It stays set after we publish again,
   * because the finder is still not to be trusted.
   */
  forgery: string | undefined;
  /** The list of peers that the finder last showed or acknowledged. It is empty if it has none, and undefined until it has said. */
  list: Pick<PeerList, 'peers' | 'folders'> | undefined;
  readonly #lock = new Semaphore();
  #seq = 0;
  /** What `refresh` last found there was to publish, as JSON. */
  #wanted: string | undefined;
  #hasLeft = false;

  constructor(
    private readonly client: FinderClient,
    private readonly node: LocalNode,
    private readonly onRegistered: () => void,
  ) {
    this.publishLoop = new RetryLoop(node.env, {
      work: async (signal) => {
        const [refusal] = (await this.publish(signal)).values();
        if (refusal) throw refusal;
        return true;
      },
      retryMs: () => node.settings().pollIntervalMs,
      repeatMs: HOUR,
    });
  }

  /** Publishes soon if anything has changed. Returns whether it had. */
  refresh(): boolean {
    const { addresses, listen } = this.node.settings();
    const list = listOf(this.node.contracts.value.peers, listen, undefined);
    const wanted = JSON.stringify([addresses, list, this.#offers(), this.node.isGuest()]);
    if (wanted === this.#wanted) return false;
    this.#wanted = wanted;
    this.publishLoop.runNow();
    return true;
  }

  /** Compares what the finder has with what it should have, and mends that. Returns the offers it refused, by id. */
  publish(signal: AbortSignal): Promise<Map<string, FinderRefusal>> {
    return this.#lock.run(async () => {
      if (this.node.isGuest() || this.#hasLeft) return new Map<string, FinderRefusal>();
      await this.#publishRecord(signal);
      this.onRegistered();
      return this.#publishOffers(signal);
    }, signal);
  }

  leave(signal: AbortSignal): Promise<void> {
    return this.#lock.run(async () => {
      this.#hasLeft = true;
      await this.#sendStatement('leave', {}, signal);
    }, signal);
  }

  #offers(): OwnOffer[] {
    const now = this.node.env.clock.now();
    return this.node.contracts.value.offers.filter(
      ({ finder, contracts, expires }) => finder === this.client.url && contracts > 0 && expires > now,
    );
  }

  async #publishRecord(signal: AbortSignal): Promise<void> {
    const { identity, contracts } = this.node;
    const record = await this.client.node(identity.fingerprint, signal).catch((error: unknown) => {
      if (!(error instanceof Forged)) throw error;
      this.forgery = error.message;
    });
    const before = record ? await openList(record.peers, identity) : undefined;
    this.list = before ?? { peers: [], folders: [] };
    const { addresses, listen } = this.node.settings();
    const list = listOf(contracts.value.peers, listen, before);
    const isSame = JSON.stringify([record?.addresses, before]) === JSON.stringify([addresses, list]);
    if (isSame && record?.finder === this.client.url) return;
    await this.#sendStatement('node', { addresses, peers: await sealList(list, identity) }, signal);
    this.list = list;
  }

  async #publishOffers(signal: AbortSignal): Promise<Map<string, FinderRefusal>> {
    const key = this.node.identity.fingerprint;
    const { offers: shown } = await this.client.offers({ key, limit: FINDER_LIMITS.offersInPage }, signal);
    const wanted = this.#offers();
    for (const { id, key: poster } of shown) {
      if (poster === key && !wanted.some((offer) => offer.id === id))
        await this.#sendStatement('withdrawal', { offer: id }, signal);
    }
    const refused = new Map<string, FinderRefusal>();
    for (const offer of wanted) {
      if (shown.some(({ id, contracts }) => id === offer.id && contracts === offer.contracts)) continue;
      await this.#sendStatement('offer', offer, signal).catch((error: unknown) => {
        if (!(error instanceof FinderRefusal)) throw error;
        refused.set(offer.id, error);
      });
    }
    return refused;
  }

  /**
   * Signs and sends a statement. Its sequence number comes from the clock, so none has to be stored. If the clock is
   * behind, the finder refuses and names its last number, and the statement is sent once more with a higher one.
   */
  async #sendStatement<K extends Kind>(
    kind: K,
    fields: Omit<Statement<K>, 'key' | 'finder' | 'seq'>,
    signal: AbortSignal,
  ): Promise<void> {
    const { identity, env } = this.node;
    const send = async (): Promise<void> => {
      this.#seq = Math.max(this.#seq + 1, Math.floor(env.clock.now()));
      const statement = { ...fields, finder: this.client.url, seq: this.#seq } as Statement<K>;
      await this.client.send(kind, await signStatement(identity, kind, statement), signal);
    };
    await send().catch((error: unknown) => {
      // A number near the largest safe integer is not believed, since it would leave none for later statements.
      if (!(error instanceof FinderRefusal) || error.seq === undefined || error.seq > 2 ** 52) throw error;
      this.#seq = error.seq;
      return send();
    });
  }
}
