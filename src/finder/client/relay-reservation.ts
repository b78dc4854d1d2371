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
import type { LocalNode } from './registration.js';

/** Gives the node's network, which takes the calls that come through the relay, and dials its peers once we are in. */
export type GetNetwork = () => Pick<Network, 'accept' | 'call'>;

/** Keeps this node connected to one finder's relay, if it has one, so that it can take and make calls through it. */
export class RelayReservation {
  readonly connectLoop: RetryLoop;
  /** Whether the finder has a relay. Undefined until it has said. */
  exists: boolean | undefined;
  /** Where the relay was when this node last entered it. */
  host: string | undefined;
  /** The finder has a relay, but a drill takes its host for gone. */
  isLeftOut = false;
  #current: { connection: RelayConnection; channel: Channel; guest: boolean } | undefined;
  /** It has been let in since it last called `onForgotten`. A relay that goes on refusing must not cause a loop. */
  #wasLetIn = false;
  readonly #leaving: TaskGroup;

  constructor(
    private readonly client: FinderClient,
    private readonly node: LocalNode,
    private readonly getNetwork: GetNetwork,
    /** The relay has let this node in before, and now does not know it, as when its finder was set up anew. */
    private readonly onForgotten: () => void,
  ) {
    const retryMs = (): number => Math.min(MINUTE, node.settings().pollIntervalMs);
    this.connectLoop = new RetryLoop(node.env, { work: (signal) => this.#enter(signal), retryMs, repeatMs: HOUR });
    this.#leaving = new TaskGroup((err) => node.env.log.error({ err }, 'Leaving a relay failed'));
  }

  get isConnected(): boolean {
    return this.#current !== undefined;
  }

  /**
   * Enters again if this node has become a guest, or is no longer one. The relay sends a key's calls to the node rather
   * than to a guest, so it must know which we are.
   */
  refresh(): void {
    if (this.#current?.guest === !this.node.isGuest()) this.#current.channel.close('Entering again.');
  }

  async dial(peer: Fingerprint, signal: AbortSignal): Promise<Link> {
    if (!this.#current && this.exists !== false && !this.connectLoop.isRunning) this.connectLoop.runNow();
    if (!this.#current) await this.connectLoop.idle(signal);
    const current = this.#current;
    if (!current)
      throw new Unreachable(this.connectLoop.problem ?? 'It has no address that answers, and the finder has no relay.');
    try {
      const { value } = await current.channel.request('find', { value: { key: peer } }, signal);
      return await current.connection.dial(check(relayFoundSchema, value, "The relay's answer").id, signal);
    } catch (cause) {
      signal.throwIfAborted();
      // A Refusal would be taken for the peer's own answer, so the relay's is passed on as Unreachable.
      throw new Unreachable(
        cause instanceof Refusal ? cause.message : `The relay did not put the call through: ${reasonOf(cause)}`,
        { cause },
      );
    }
  }

  /** Whether the relay says that this peer is connected to it. Undefined if it does not say. The peer is not called. */
  async has(peer: Fingerprint, signal: AbortSignal): Promise<boolean | undefined> {
    if (!this.#current) return undefined;
    try {
      await this.#current.channel.request('find', { value: { key: peer } }, signal);
      return true;
    } catch (error) {
      signal.throwIfAborted();
      return error instanceof Refusal && error.code === 'absent' ? false : undefined;
    }
  }

  async stop(): Promise<void> {
    await this.connectLoop.stop();
    this.#current?.channel.close('Stopping.');
    await this.#leaving.settled();
  }

  async #enter(stopping: AbortSignal): Promise<boolean> {
    if (this.#current) return true;
    const { relay } = await this.client.info(stopping);
    this.exists = relay !== null;
    if (!relay) return true;
    const host = relay.host ?? new URL(this.client.url).hostname.replace(/^\[|\]$/g, '');
    if (this.node.leftOut?.hasHost(host)) {
      this.exists = false;
      this.isLeftOut = true;
      return true;
    }
    const [address] = dialable([formatAddress({ host, port: relay.port })]);
    if (!address) throw new Unreachable(`The finder ${this.client.url} gives no usable address for its relay.`);
    await withController([stopping], async (deadline) => {
      const cancel = this.node.env.clock.after(LIMITS.handshakeMs, () => deadline.abort(new Unreachable(NO_ANSWER)));
      await this.#enterAt(parseAddress(address), deadline.signal).finally(cancel);
    }).catch((cause: unknown) => {
      if (this.#wasLetIn && cause instanceof Refusal && cause.code === 'unregistered') {
        this.#wasLetIn = false;
        this.onForgotten();
      }
      throw new Unreachable(`Cannot use the relay at ${address}: ${reasonOf(cause)}`, { cause });
    });
    this.host = host;
    this.#wasLetIn = true;
    this.getNetwork().call();
    return true;
  }

  async #enterAt(address: Address, signal: AbortSignal): Promise<void> {
    const { identity, env } = this.node;
    const { connectToRelay } = await import('../../peer/libp2p/relay-client.js');
    const connection = await connectToRelay(address, (link) => this.getNetwork().accept(link), signal);
    const refuse = (): Promise<never> => Promise.reject(new Refusal('invalid', 'A relay has nothing to ask.'));
    const { control } = connection;
    const channel = new Channel(control, refuse, env.clock, {
      up: new Throttle(env.clock),
      down: new Throttle(env.clock),
    });
    channel.trust({ bodies: false });
    channel.closed.addEventListener('abort', () => {
      this.#leaving.add(connection.stop());
      if (this.#current?.channel !== channel) return;
      this.#current = undefined;
      this.connectLoop.retry();
    });
    try {
      const guest = this.node.isGuest();
      const signature = await identity.sign('finder/relay', relayEntryOf(control.localId, control.remoteId, guest));
      await channel.request('enter', { value: { publicKey: identity.bareKey, signature, guest } }, signal);
      await connection.reserve(signal);
      channel.closed.throwIfAborted();
      this.#current = { connection, channel, guest };
    } catch (error) {
      channel.close('Entering failed.');
      throw error;
    }
  }
}
