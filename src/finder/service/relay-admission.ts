import { type Clock, DAY } from '../../base/clock.js';
import { ensure } from '../../base/collections.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { check } from '../../base/records.js';
import { formatSize } from '../../base/units.js';
import { signerOf } from '../../crypto/identity.js';
import { Refusal } from '../../peer/holder.js';
import type { Meter } from '../../peer/libp2p/relay-flow.js';
import type { RelayRules } from '../../peer/libp2p/relay-server.js';
import { Channel, type Payload } from '../../peer/wire/channel.js';
import { PreAuthLimiter } from '../../peer/wire/pre-auth-limiter.js';
import { Throttle } from '../../peer/wire/throttle.js';
import type { Link } from '../../peer/wire/transport.js';
import { relayEntryOf, relayEntrySchema, relayFindSchema } from '../messages.js';
import type { Registry } from './registry.js';

export interface RelayLimits {
  nodes: number;
  circuitsOfNode: number;
  /** What one key may send. */
  bytesPerSecond: number;
  bytesPerDay: number;
}

/** One connection that has entered the relay. */
interface Client {
  key: Fingerprint;
  guest: boolean;
  channel: Channel;
}

/** The most connections of one key: the node, a recovery beside it, and for each a dead one that has not timed out. */
const CLIENTS_OF_KEY = 4;

/** Lets registered nodes into the relay, tells them where the others are, and counts what they send. */
export class RelayAdmission implements RelayRules {
  readonly nodes: number;
  readonly circuitsOfNode: number;
  /** By transport id. */
  readonly #clients = new Map<string, Client>();
  /** By fingerprint. All the connections of one key share a rate limit. */
  readonly #keys = new Map<string, { clients: Client[]; throttle: Throttle }>();
  readonly #preAuth: PreAuthLimiter;
  #sent = { day: 0, bytes: new Map<string, number>() };

  constructor(
    private readonly registry: Registry,
    private readonly limits: RelayLimits,
    private readonly clock: Clock,
  ) {
    this.nodes = limits.nodes;
    this.circuitsOfNode = limits.circuitsOfNode;
    this.#preAuth = new PreAuthLimiter(clock);
    registry.departures.listen(() => {
      for (const { key, channel } of this.#clients.values())
        if (!registry.isRegistered(key)) channel.close('It has left.');
    });
  }

  isPresent(key: string): boolean {
    return this.#keys.get(key)?.clients.some(({ guest }) => !guest) ?? false;
  }

  /** Disconnects the keys that the operator has taken off the list of members. */
  async sweep(): Promise<void> {
    for (const { key, channel } of [...this.#clients.values()])
      if (!(await this.registry.mayRelay(key))) channel.close('It is no member.');
  }

  accept(link: Link): void {
    const throttles = { up: new Throttle(this.clock), down: new Throttle(this.clock) };
    const channel: Channel = new Channel(
      link,
      (op, { value }) => this.#answer(channel, op, value),
      this.clock,
      throttles,
    );
    const cancel = this.clock.after(LIMITS.handshakeMs, () => {
      if (this.#clients.get(link.remoteId)?.channel !== channel) channel.close('It did not enter in time.');
    });
    channel.closed.addEventListener('abort', cancel);
    this.#preAuth.add(channel);
  }

  meterOf(id: string): Meter | undefined {
    const client = this.#clients.get(id);
    if (!client) return undefined;
    const { key, channel } = client;
    const { throttle } = this.#keys.get(key)!;
    return (bytes) => {
      const today = this.#sentToday();
      today.set(key, (today.get(key) ?? 0) + bytes);
      const refusal = this.#overAllowance(key, 'This node');
      if (refusal) return Promise.reject(refusal);
      return this.limits.bytesPerSecond === Infinity ? undefined : throttle.pass(bytes, channel.closed);
    };
  }

  #sentToday(): Map<string, number> {
    const day = Math.floor(this.clock.now() / DAY);
    if (day !== this.#sent.day) this.#sent = { day, bytes: new Map() };
    return this.#sent.bytes;
  }

  #overAllowance(key: string, who: string): Refusal | undefined {
    if ((this.#sentToday().get(key) ?? 0) <= this.limits.bytesPerDay) return undefined;
    return new Refusal(
      'limit',
      `${who} has sent its ${formatSize(this.limits.bytesPerDay)} for today through the relay.`,
    );
  }

  async #answer(channel: Channel, op: string, value: unknown): Promise<Payload> {
    const client = this.#clients.get(channel.link.remoteId);
    if (!client) {
      this.#preAuth.countRequest(channel.link.remoteHost);
      if (op !== 'enter') throw new Refusal('unregistered', 'Only registered nodes may use this relay.');
      await this.#enter(channel, value);
      return {};
    }
    if (op !== 'find') throw new Refusal('invalid', 'The relay does not know that request.');
    const { key } = check(relayFindSchema, value, 'The request');
    const refusal = this.#overAllowance(client.key, 'This node') ?? this.#overAllowance(key, 'It');
    if (refusal) throw refusal;
    const present = this.#keys.get(key)?.clients ?? [];
    // Calls go to the key's newest connection, and to a guest only if the node itself is absent.
    const found = present.findLast(({ guest }) => !guest) ?? present.at(-1);
    if (!found) throw new Refusal('absent', 'It is not at the relay.');
    return { value: { id: found.channel.link.remoteId } };
  }

  async #enter(channel: Channel, value: unknown): Promise<void> {
    const { remoteId, localId } = channel.link;
    const { publicKey, signature, guest } = check(relayEntrySchema, value, 'The request');
    const key = await signerOf(publicKey, 'finder/relay', relayEntryOf(remoteId, localId, guest), signature);
    if (!key || !(await this.registry.mayRelay(key)))
      throw new Refusal('unregistered', 'Only registered nodes may use this relay.');
    if (channel.closed.aborted || this.#clients.has(remoteId)) throw new Refusal('invalid', 'It has entered already.');
    if (!this.#keys.has(key) && this.#keys.size >= this.nodes) throw new Refusal('limit', 'The relay is full.');
    const client = { key, guest, channel };
    const ofKey = ensure(this.#keys, key, () => ({
      clients: [] as Client[],
      throttle: new Throttle(this.clock, () => this.limits.bytesPerSecond),
    }));
    ofKey.clients.push(client);
    this.#clients.set(remoteId, client);
    this.#preAuth.remove(channel);
    channel.trust({ bodies: false });
    channel.closed.addEventListener('abort', () => {
      this.#clients.delete(remoteId);
      ofKey.clients = ofKey.clients.filter((each) => each !== client);
      if (ofKey.clients.length === 0) this.#keys.delete(key);
    });
    if (ofKey.clients.length > CLIENTS_OF_KEY) ofKey.clients[0]!.channel.close('Too many visits of one key.');
  }
}
