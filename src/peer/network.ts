import { SECOND } from '../base/clock.js';
import { ensure } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import { DibsError, Interrupted, reasonOf } from '../base/errors.js';
import type { Fingerprint, HolderId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { State } from '../base/state-file.js';
import { Changes, newController } from '../base/waiting.js';
import type { Identity } from '../crypto/identity.js';
import { type Address, parseAddress } from './addresses.js';
import { learnFrom, redeemInvite } from './contracts/admission.js';
import { type Contracts, mayDial, nodePeer, type NodePeer } from './contracts/contracts.js';
import { type Connection, type Holder, Refusal } from './holder.js';
import type { LeftOut } from './left-out.js';
import { type DialStage, firstSession, NO_ANSWER, type OtherRoutes, type Route } from './wire/dial.js';
import { Fragments } from './wire/fragments.js';
import type { Hello, HelloFacts } from './wire/hello.js';
import { PreAuthLimiter } from './wire/pre-auth-limiter.js';
import {
  acceptSession,
  type DialOptions,
  dialSession,
  Dismissed,
  type Session,
  type SessionHost,
} from './wire/session.js';
import type { Throttles } from './wire/throttle.js';
import type { Link, StartTransport, Transport } from './wire/transport.js';

export interface NetworkOptions {
  identity: Identity;
  name: string;
  contracts: State<Contracts>;
  env: Environment;
  throttles: Throttles;
  startTransport: StartTransport;
  settings(): { addresses: string[]; pollIntervalMs: number };
  /** A guest only reads its own backup. */
  isGuest(): boolean;
  heldFor(peer: NodePeer): Holder;
  otherRoutes?: OtherRoutes;
  leftOut?: LeftOut;
  /** The user has paused holding too, so no peer is dialled or let in. */
  isPaused?(): boolean;
  /** Makes the contract that a caller proposes. @throws Refusal */
  onProposal?(hello: Hello): Promise<void>;
  /** Recovery does not know its peers yet: it takes a call from anyone, and gives nothing. */
  onUnknownCaller?(hello: Hello): Promise<void>;
}

/** The sessions with one peer, and how dialling it has gone. */
interface PeerState {
  sessions: Session[];
  dialling: boolean;
  /** Someone waits for the outcome of a dial, so the peer shows as `connecting` while one is under way. */
  isAwaited: boolean;
  /** `call()` came during a dial. That dial may have begun just before the peer came up, so another follows it. */
  redial: boolean;
  /** Dials in a row that failed. */
  failures: number;
  /**
   * Sessions in a row that ended because the peer broke the protocol. Unlike `failures`, a new session does not reset
   * it.
   */
  faults: number;
  /** The peer has signed that it has no contract with us. */
  dismissed: boolean;
  /** The last dial found another key at its only address, and no other route to it. */
  isDisplaced: boolean;
  problem?: string;
  cancelRetry?: () => void;
}

const FIRST_RETRY_MS = SECOND / 2;

const isRelayed = ({ channel }: Session): boolean => !!channel.link.relayed;

/** Keeps a session with every peer that can be reached: dials the active ones, and takes calls. */
export class Network implements SessionHost {
  readonly changes = new Changes();
  readonly identity: Identity;
  readonly env: Environment;
  readonly throttles: Throttles;
  readonly fragments: SessionHost['fragments'];
  readonly #peerStates = new Map<Fingerprint, PeerState>();
  /**
   * Callers with an invite or a proposal whose hello has not been answered yet. We may have stored the contract before
   * they have, and they would dismiss a call from us, so none of them is dialled.
   */
  readonly #joining = new Map<Link, Fingerprint>();
  readonly #preAuth: PreAuthLimiter;
  readonly #tasks: TaskGroup;
  readonly #stopping = newController();
  #transport: Transport | undefined;
  #listenAddress: Address | undefined;
  #unsubscribe: (() => void) | undefined;

  constructor(private readonly options: NetworkOptions) {
    this.identity = options.identity;
    this.env = options.env;
    this.throttles = options.throttles;
    this.fragments = { received: new Fragments(this.env.clock), fetched: new Fragments(this.env.clock) };
    this.#preAuth = new PreAuthLimiter(this.env.clock);
    this.#tasks = new TaskGroup((err) => this.env.log.error({ err }, 'A network task failed'));
  }

  /** Starts, or moves to another address. If it cannot listen there, it stays as it was. */
  async start(listen: Address | undefined): Promise<void> {
    const before = this.#listenAddress;
    if (!listen || listen.port !== before?.port) return this.#moveTo(listen);
    // A wildcard and one address cannot share a port, so the old one must go first.
    await this.#moveTo(undefined);
    await this.#moveTo(listen).catch(async (error: unknown) => {
      await this.#moveTo(before);
      throw error;
    });
  }

  async #moveTo(listen: Address | undefined): Promise<void> {
    const transport = await this.options.startTransport(listen, (link) => this.accept(link));
    const previous = this.#transport;
    this.#transport = transport;
    this.#listenAddress = listen;
    this.#unsubscribe ??= this.options.contracts.changes.listen(() => this.#followContracts());
    this.reconnect();
    await previous?.stop();
    this.call();
  }

  async stop(): Promise<void> {
    this.#stopping.abort(new Interrupted());
    this.#unsubscribe?.();
    this.#preAuth.closeAll();
    for (const state of this.#peerStates.values()) state.cancelRetry?.();
    this.reconnect();
    await this.#transport?.stop();
    await this.#tasks.settled();
  }

  /** Ends sessions, so that the next hello tells the other side what has changed here. */
  reconnect(peer?: Fingerprint): void {
    for (const [id, state] of this.#peerStates) {
      if ((peer ?? id) !== id) continue;
      for (const { channel } of state.sessions) channel.close('Reconnecting.');
    }
  }

  /** Dials every active peer that has no session, without waiting for its backoff. */
  call(): void {
    for (const peer of this.#peers()) {
      const state = this.#peerStateOf(peer.id);
      state.isAwaited = true;
      state.redial = state.dialling;
      this.#connect(peer.id);
    }
    this.changes.notify();
  }

  isLeftOut(id: HolderId): boolean {
    return this.options.leftOut?.hasHolder(id) ?? false;
  }

  stateOf(peer: NodePeer): Connection {
    const { sessions, dialling, isAwaited, dismissed, isDisplaced, problem } = this.#peerStateOf(peer.id);
    const nodeSessions = sessions.filter(({ hello }) => !hello.guest);
    // Two machines may have the same key. The one that connected last counts, and of its sessions the oldest, so that
    // the choice does not change with each new session.
    const session = nodeSessions.find(
      ({ channel }) => channel.link.remoteId === nodeSessions.at(-1)?.channel.link.remoteId,
    );
    if (session) {
      const relayed = isRelayed(session);
      const host = relayed ? undefined : session.channel.link.remoteHost;
      return { presence: 'online', holder: session.holder, relayed, host, wasDialled: session.dialled };
    }
    return {
      presence: dismissed ? 'dismissed' : dialling && isAwaited ? 'connecting' : 'offline',
      isDisplaced,
      problem,
    };
  }

  /** Opens a session where the right node answers first: at these addresses, at newer ones, or through a relay. */
  async dial(addresses: readonly string[], options: DialOptions, signal: AbortSignal): Promise<Session> {
    const { otherRoutes } = this.options;
    const { expect, direct } = options;
    const routesTo = (targets: readonly string[]): Route[] =>
      targets.map((address) => (cancelled) => this.#transport!.dial(parseAddress(address), cancelled));
    const stages: DialStage[] = [() => routesTo(addresses)];
    if (expect && otherRoutes?.any) {
      stages.push(async (cancelled) =>
        routesTo((await otherRoutes.locate(expect, cancelled)).filter((it) => !addresses.includes(it))),
      );
      if (!direct) stages.push(() => [(cancelled) => otherRoutes.relay(expect, cancelled)]);
    }
    const handshake = (link: Link, cancelled: AbortSignal): Promise<Session> =>
      dialSession(link, this, options, cancelled);
    const plan = { stages, handshake, clock: this.env.clock, tasks: this.#tasks };
    const session = await firstSession(plan, [signal, this.#stopping.signal]);
    this.#adopt(session);
    return session;
  }

  /** Whether the peer can be dialled at this address. It is asked as by a guest, so that its sessions stay as they are. */
  async answersAt(id: Fingerprint, address: string, signal: AbortSignal): Promise<boolean> {
    const options = { expect: id, facts: { ...this.factsFor(id), guest: true } };
    const route: Route = (cancelled) => this.#transport!.dial(parseAddress(address), cancelled);
    const handshake = (link: Link, cancelled: AbortSignal): Promise<Session> =>
      dialSession(link, this, options, cancelled);
    const plan = { stages: [() => [route]], handshake, clock: this.env.clock, tasks: this.#tasks };
    try {
      (await firstSession(plan, [signal, this.#stopping.signal])).channel.close('It was only a check of the address.');
      return true;
    } catch {
      signal.throwIfAborted();
      return false;
    }
  }

  factsFor(id: Fingerprint | undefined): HelloFacts {
    const peer = id && nodePeer(this.options.contracts.value, id);
    const terms = peer && {
      giveBytes: peer.giveBytes,
      deleteDelayMs: peer.deleteDelayMs,
      passive: peer.ourMode === 'passive',
    };
    const { addresses } = this.options.settings();
    return { name: this.options.name, addresses, peer: id, guest: this.options.isGuest(), terms };
  }

  heldFor(id: Fingerprint): Holder | undefined {
    const peer = nodePeer(this.options.contracts.value, id);
    return peer && !this.options.isGuest() ? this.options.heldFor(peer) : undefined;
  }

  #peers(): NodePeer[] {
    return this.options.contracts.value.peers.filter((peer) => peer.kind === 'node');
  }

  #peerStateOf(id: Fingerprint): PeerState {
    return ensure(this.#peerStates, id, () => ({
      sessions: [],
      dialling: false,
      isAwaited: true,
      redial: false,
      failures: 0,
      faults: 0,
      dismissed: false,
      isDisplaced: false,
    }));
  }

  /** Ends the sessions of former peers, and dials the peers that are not waiting for a retry. */
  #followContracts(): void {
    for (const [id, state] of this.#peerStates) {
      if (nodePeer(this.options.contracts.value, id)) continue;
      this.reconnect(id);
      state.cancelRetry?.();
      this.#peerStates.delete(id);
    }
    for (const { id } of this.#peers()) if (!this.#peerStateOf(id).cancelRetry) this.#connect(id);
    this.changes.notify();
  }

  /** Dials a peer, unless the contract forbids it, a dial is under way, or there is a direct session already. */
  #connect(id: Fingerprint): void {
    const peer = nodePeer(this.options.contracts.value, id);
    if (!peer || this.isLeftOut(id) || this.options.isPaused?.() || !this.#transport || this.#stopping.signal.aborted)
      return;
    const state = this.#peerStateOf(id);
    state.cancelRetry?.();
    state.cancelRetry = undefined;
    // A guest that called us holds nothing, so its session does not replace one with the node itself.
    const open = state.sessions.filter(({ hello, dialled }) => dialled || !hello.guest);
    if ([...this.#joining.values()].includes(id)) return this.#retryLater(id, state);
    // If there is a session already, we dial only when it is relayed, and then only to find a direct route.
    const direct = open.length > 0;
    const hasRoute = peer.addresses.length > 0 || (!direct && this.options.otherRoutes?.any);
    if (!mayDial(peer) || !hasRoute || state.dialling || !open.every(isRelayed)) return;
    state.dialling = true;
    const dialling = this.dial(peer.addresses, { expect: id, direct }, this.#stopping.signal).then(
      () => undefined,
      (error: unknown) => {
        // A dial that arrives just before the peer stores the contract is dismissed. If there is a session with the
        // peer by now, that dismissal is out of date.
        if (error instanceof Dismissed) state.dismissed = state.sessions.every(({ hello }) => hello.guest);
        const foundOtherKey = error instanceof Refusal && error.code === 'wrong-node';
        state.isDisplaced = foundOtherKey && peer.addresses.length === 1 && state.sessions.length === 0;
        state.problem = error instanceof DibsError ? error.message : reasonOf(error);
        state.failures++;
      },
    );
    this.#tasks.add(
      dialling.then(() => {
        // After a timeout there is no second dial, which would keep the caller waiting just as long again.
        const redial = state.redial && state.problem !== NO_ANSWER;
        state.dialling = false;
        state.isAwaited = redial;
        state.redial = false;
        if (redial) this.#connect(id);
        else this.#retryLater(id, state);
        this.changes.notify();
      }),
    );
  }

  /** Schedules the next dial, with exponential backoff and jitter. The wait is never longer than the poll interval. */
  #retryLater(id: Fingerprint, state: PeerState): void {
    if (this.#stopping.signal.aborted || this.#peerStates.get(id) !== state) return;
    const backoffMs = FIRST_RETRY_MS * 1.5 ** state.failures * 4 ** state.faults;
    const ceilingMs = Math.min(this.options.settings().pollIntervalMs, backoffMs);
    state.cancelRetry?.();
    state.cancelRetry = this.env.clock.after(ceilingMs * (0.5 + this.env.random.fraction() / 2), () =>
      this.#connect(id),
    );
  }

  /** Takes a call. */
  accept(link: Link): void {
    if (this.#stopping.signal.aborted) return link.close();
    const channel = acceptSession(link, this, {
      countRequest: () => this.#preAuth.countRequest(link.remoteHost),
      admit: (hello) => {
        if (hello.inviteProof ?? hello.proposal) this.#joining.set(link, hello.fingerprint);
        return this.#admit(hello);
      },
      established: (session) => {
        this.#joining.delete(link);
        this.#preAuth.remove(session.channel);
        this.#adopt(session);
      },
    });
    channel.closed.addEventListener('abort', () => this.#joining.delete(link));
    this.#preAuth.add(channel);
  }

  /** Takes up the caller's invite or proposal, if any, and returns whether it has a contract now. @throws Refusal */
  async #admit(hello: Hello): Promise<boolean> {
    const { contracts } = this.options;
    if (hello.fingerprint === this.identity.fingerprint) throw new Refusal('invalid', 'A node cannot be its own peer.');
    // To answer that there is no contract would be a signed dismissal, which the caller would hold against the node.
    if (this.isLeftOut(hello.fingerprint) || this.options.isPaused?.())
      throw new Refusal('busy', 'It takes no calls now.');
    if (hello.inviteProof) {
      if (this.options.isGuest()) throw new Refusal('invite', 'It takes no new peers now.');
      await contracts.update((draft) => redeemInvite(draft, hello, this.env.clock.now()));
    }
    if (hello.proposal) {
      if (this.options.isGuest()) throw new Refusal('busy', 'It takes no new peers now.');
      await this.options.onProposal?.(hello);
    }
    if (!nodePeer(contracts.value, hello.fingerprint)) await this.options.onUnknownCaller?.(hello);
    return nodePeer(contracts.value, hello.fingerprint) !== undefined;
  }

  /** Adds a new session to its peer's, closes those that it makes needless, and stores what its hello says. */
  #adopt(session: Session): void {
    const { hello, channel } = session;
    if (this.#stopping.signal.aborted) channel.close('Stopping.');
    // The contract may have ended during the handshake. The peer learns that only from its next one.
    if (!nodePeer(this.options.contracts.value, hello.fingerprint)) channel.close('Reconnecting.');
    if (this.options.isPaused?.()) channel.close('This node is paused.');
    if (channel.closed.aborted) return;
    const state = this.#peerStateOf(hello.fingerprint);
    state.sessions = [...state.sessions, session];
    state.failures = 0;
    state.problem = undefined;
    if (!hello.guest) state.dismissed = false;
    state.isDisplaced = false;
    channel.closed.addEventListener('abort', () => {
      // Read first, because closing the other sessions below runs this listener for each, which resets the count.
      const { faults } = state;
      state.sessions = state.sessions.filter((each) => each !== session);
      // A fault ends all of the peer's sessions. Otherwise it could stall one after another, and keep a backup waiting
      // for ever.
      if (channel.faulted) for (const spare of state.sessions.splice(0)) spare.channel.close('It broke the rules.');
      // Sessions that died together are given up together. A dead spare would pass for the peer, and keep it from being dialled.
      for (const spare of state.sessions) if (spare.channel.isFallingSilent) spare.channel.close('It went silent.');
      state.faults = channel.faulted ? faults + 1 : 0;
      state.problem = reasonOf(channel.closed.reason);
      this.#retryLater(hello.fingerprint, state);
      this.changes.notify();
    });
    // Relayed sessions are closed once there is a direct one. The exception is a peer that has just called through the
    // relay: it may have moved, and then the direct session is dead.
    const hasDirect = state.sessions.some((each) => !isRelayed(each) && !each.hello.guest);
    if (hasDirect && (session.dialled || !(isRelayed(session) || hello.guest))) {
      for (const each of state.sessions)
        if (isRelayed(each) && !each.hello.guest) each.channel.close('A direct way is open.');
    }
    if (state.sessions.length > LIMITS.sessionsOfPeer) state.sessions[0]!.channel.close('Too many sessions.');
    // A hello comes once in a session, which may last for months. So it counts even if the disk is full just now.
    this.#tasks.add(
      this.options.contracts.updateBestEffort((draft) => {
        const peer = nodePeer(draft, hello.fingerprint);
        if (peer) learnFrom(hello, peer);
      }),
    );
    this.changes.notify();
  }
}
