import { HOUR, MINUTE } from '../../base/clock.js';
import { TaskGroup } from '../../base/concurrency.js';
import { reasonOf } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { check } from '../../base/records.js';
import { RetryLoop } from '../../base/retry-loop.js';
import { withController } from '../../base/waiting.js';
import { type Address, dialable, formatAddress, parseAddress } from '../../peer/addresses.js';
import { Refusal, Unreachable } from '../../peer/holder.js';
import type { RelayConnection } from '../../peer/libp2p/relay-client.js';
import type { Network } from '../../peer/network.js';
import { Channel } from '../../peer/wire/channel.js';
import { NO_ANSWER } from '../../peer/wire/dial.js';
import { Throttle } from '../../peer/wire/throttle.js';
import type { Link } from '../../peer/wire/transport.js';
import { relayEntryOf, relayFoundSchema } from '../messages.js';
import type { FinderClient } from './client.js';
import type { Member } from './registration.js';

/** Takes the calls that come through the relay, and calls its peers once they may be within reach. */
export type RelayUser = () => Pick<Network, 'accept' | 'call'>;

/** Stays at one finder's relay, if it has one, to take calls and to make them. */
export class RelayLine {
  readonly loop: RetryLoop;
  /** Undefined until the finder has said. */
  exists: boolean | undefined;
  #visit: { connection: RelayConnection; channel: Channel; guest: boolean } | undefined;
  readonly #leaving: TaskGroup;

  constructor(
    private readonly client: FinderClient,
    private readonly member: Member,
    private readonly user: RelayUser,
  ) {
    const retryMs = (): number => Math.min(MINUTE, member.settings().pollIntervalMs);
    this.loop = new RetryLoop(member.env, { work: (signal) => this.#enter(signal), retryMs, restMs: HOUR });
    this.#leaving = new TaskGroup((err) => member.env.log.error({ err }, 'Leaving a relay failed'));
  }

  get isIn(): boolean {
    return this.#visit !== undefined;
  }

  /** The relay sends a key's calls to the node and not to a guest, so it must know which we are. */
  refresh(): void {
    if (this.#visit?.guest === !this.member.isGuest()) this.#visit.channel.close('Entering again.');
  }

  async call(peer: Fingerprint, signal: AbortSignal): Promise<Link> {
    if (!this.#visit && this.exists !== false && !this.loop.isRunning) this.loop.runNow();
    if (!this.#visit) await this.loop.idle(signal);
    const visit = this.#visit;
    if (!visit)
      throw new Unreachable(this.loop.problem ?? 'It has no address that answers, and the finder has no relay.');
    try {
      const { value } = await visit.channel.request('find', { value: { key: peer } }, signal);
      return await visit.connection.dial(check(relayFoundSchema, value, "The relay's answer").id, signal);
    } catch (cause) {
      signal.throwIfAborted();
      // The relay's "no" is not the peer's.
      throw new Unreachable(
        cause instanceof Refusal ? cause.message : `The relay did not put the call through: ${reasonOf(cause)}`,
        { cause },
      );
    }
  }

  async stop(): Promise<void> {
    await this.loop.stop();
    this.#visit?.channel.close('Stopping.');
    await this.#leaving.settled();
  }

  async #enter(stopping: AbortSignal): Promise<boolean> {
    if (this.#visit) return true;
    const { relay } = await this.client.info(stopping);
    this.exists = relay !== null;
    if (!relay) return true;
    const host = relay.host ?? new URL(this.client.url).hostname.replace(/^\[|\]$/g, '');
    const [address] = dialable([formatAddress({ host, port: relay.port })]);
    if (!address) throw new Unreachable(`The finder ${this.client.url} gives no usable address for its relay.`);
    await withController([stopping], async (deadline) => {
      const cancel = this.member.env.clock.after(LIMITS.handshakeMs, () => deadline.abort(new Unreachable(NO_ANSWER)));
      await this.#enterAt(parseAddress(address), deadline.signal).finally(cancel);
    }).catch((cause: unknown) => {
      throw new Unreachable(`Cannot use the relay at ${address}: ${reasonOf(cause)}`, { cause });
    });
    this.user().call();
    return true;
  }

  async #enterAt(address: Address, signal: AbortSignal): Promise<void> {
    const { identity, env } = this.member;
    const { connectToRelay } = await import('../../peer/libp2p/relay-client.js');
    const connection = await connectToRelay(address, (link) => this.user().accept(link), signal);
    const refuse = (): Promise<never> => Promise.reject(new Refusal('invalid', 'A relay has nothing to ask.'));
    const { control } = connection;
    const channel = new Channel(control, refuse, env.clock, {
      up: new Throttle(env.clock),
      down: new Throttle(env.clock),
    });
    channel.trust({ bodies: false });
    channel.closed.addEventListener('abort', () => {
      this.#leaving.add(connection.stop());
      if (this.#visit?.channel !== channel) return;
      this.#visit = undefined;
      this.loop.retry();
    });
    try {
      const guest = this.member.isGuest();
      const signature = await identity.sign('finder/relay', relayEntryOf(control.localId, control.remoteId, guest));
      await channel.request('enter', { value: { publicKey: identity.bareKey, signature, guest } }, signal);
      await connection.reserve(signal);
      channel.closed.throwIfAborted();
      this.#visit = { connection, channel, guest };
    } catch (error) {
      channel.close('Entering failed.');
      throw error;
    }
  }
}
