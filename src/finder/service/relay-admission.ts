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
import { Strangers } from '../../peer/wire/strangers.js';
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

interface Visitor {
  key: Fingerprint;
  guest: boolean;
  channel: Channel;
}

/** A node, a recovery beside it, and the remains of each after a lost connection. */
const VISITS_OF_KEY = 4;

/** Lets registered nodes into the relay, tells them where the others are, and counts what they send. */
export class RelayAdmission implements RelayRules {
  readonly nodes: number;
  readonly circuitsOfNode: number;
  /** By transport id. */
  readonly #visitors = new Map<string, Visitor>();
  readonly #keys = new Map<string, { visitors: Visitor[]; throttle: Throttle }>();
  readonly #strangers: Strangers;
  #sent = { day: 0, bytes: new Map<string, number>() };

  constructor(
    private readonly registry: Registry,
    private readonly limits: RelayLimits,
    private readonly clock: Clock,
  ) {
    ({ nodes: this.nodes, circuitsOfNode: this.circuitsOfNode } = limits);
    this.#strangers = new Strangers(clock);
    registry.departures.listen(() => {
      for (const { key, channel } of this.#visitors.values())
        if (!registry.isRegistered(key)) channel.close('It has left.');
    });
  }

  isPresent(key: string): boolean {
    return this.#keys.get(key)?.visitors.some(({ guest }) => !guest) ?? false;
  }

  /** Shows out those whom the operator has taken off the list. */
  async sweep(): Promise<void> {
    for (const { key, channel } of [...this.#visitors.values()])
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
      if (this.#visitors.get(link.remoteId)?.channel !== channel) channel.close('It did not enter in time.');
    });
    channel.closed.addEventListener('abort', cancel);
    this.#strangers.add(channel);
  }

  meterOf(id: string): Meter | undefined {
    const visitor = this.#visitors.get(id);
    if (!visitor) return undefined;
    const { key, channel } = visitor;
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
    const visitor = this.#visitors.get(channel.link.remoteId);
    if (!visitor) {
      this.#strangers.countRequest(channel.link.remoteHost);
      if (op !== 'enter') throw new Refusal('unregistered', 'Only registered nodes may use this relay.');
      await this.#enter(channel, value);
      return {};
    }
    if (op !== 'find') throw new Refusal('invalid', 'The relay does not know that request.');
    const { key } = check(relayFindSchema, value, 'The request');
    const refusal = this.#overAllowance(visitor.key, 'This node') ?? this.#overAllowance(key, 'It');
    if (refusal) throw refusal;
    const present = this.#keys.get(key)?.visitors ?? [];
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
    if (channel.closed.aborted || this.#visitors.has(remoteId)) throw new Refusal('invalid', 'It has entered already.');
    if (!this.#keys.has(key) && this.#keys.size >= this.nodes) throw new Refusal('limit', 'The relay is full.');
    const visitor = { key, guest, channel };
    const place = ensure(this.#keys, key, () => ({
      visitors: [] as Visitor[],
      throttle: new Throttle(this.clock, () => this.limits.bytesPerSecond),
    }));
    place.visitors.push(visitor);
    this.#visitors.set(remoteId, visitor);
    this.#strangers.remove(channel);
    channel.trust({ bodies: false });
    channel.closed.addEventListener('abort', () => {
      this.#visitors.delete(remoteId);
      place.visitors = place.visitors.filter((each) => each !== visitor);
      if (place.visitors.length === 0) this.#keys.delete(key);
    });
    if (place.visitors.length > VISITS_OF_KEY) place.visitors[0]!.channel.close('Too many visits of one key.');
  }
}
