import { SECOND } from '../base/clock.js';
import { ensure } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import { DibsError, Interrupted, reasonOf } from '../base/errors.js';
import type { Fingerprint } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { State } from '../base/state-file.js';
import { Changes, newController } from '../base/waiting.js';
import type { Identity } from '../crypto/identity.js';
import { type Address, parseAddress } from './addresses.js';
import { learnFrom, redeemInvite } from './contracts/admission.js';
import { type Contracts, mayDial, nodePeer, type NodePeer } from './contracts/contracts.js';
import { type Holder, type HolderEntry, Refusal } from './holder.js';
import { firstSession, NO_ANSWER, type OtherRoutes, type Stage, type Way } from './wire/dial.js';
import type { Hello, HelloFacts } from './wire/hello.js';
import {
  acceptSession,
  type DialOptions,
  dialSession,
  Dismissed,
  type Session,
  type SessionHost,
} from './wire/session.js';
import { Strangers } from './wire/strangers.js';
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
  /** Makes the contract that a caller proposes. @throws Refusal */
  onProposal?(hello: Hello): Promise<void>;
  /** Recovery does not know its peers yet: it takes a call from anyone, and gives nothing. */
  onUnknownCaller?(hello: Hello): Promise<void>;
}

interface Line {
  sessions: Session[];
  dialling: boolean;
  /** Someone asked for this peer, and has not had the outcome of a dial since. */
  called: boolean;
  /** The call came during a dial, which may have started just too early. */
  redial: boolean;
  failures: number;
  /** Sessions in a row that ended because it broke the rules. A good hello does not forgive these. */
  faults: number;
  dismissed: boolean;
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
  readonly #lines = new Map<Fingerprint, Line>();
  /** Callers whose hello has not been answered. They may not know yet that they have a contract, so none is dialled. */
  readonly #greeting = new Map<Link, Fingerprint>();
  readonly #strangers: Strangers;
  readonly #tasks: TaskGroup;
  readonly #stopping = newController();
  #transport: Transport | undefined;
  #listen: Address | undefined;
  #stopListening: (() => void) | undefined;

  constructor(private readonly options: NetworkOptions) {
    ({ identity: this.identity, env: this.env, throttles: this.throttles } = options);
    this.#strangers = new Strangers(this.env.clock);
    this.#tasks = new TaskGroup((err) => this.env.log.error({ err }, 'A network task failed'));
  }

  /** Starts, or moves to another address. If it cannot listen there, it stays as it was. */
  async start(listen: Address | undefined): Promise<void> {
    const before = this.#listen;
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
    [this.#transport, this.#listen] = [transport, listen];
    this.#stopListening ??= this.options.contracts.changes.listen(() => this.#followContracts());
    this.reconnect();
    await previous?.stop();
    this.call();
  }

  async stop(): Promise<void> {
    this.#stopping.abort(new Interrupted());
    this.#stopListening?.();
    this.#strangers.closeAll();
    for (const line of this.#lines.values()) line.cancelRetry?.();
    this.reconnect();
    await this.#transport?.stop();
    await this.#tasks.settled();
  }

  /** Ends sessions, so that the next hello tells the other side what has changed here. */
  reconnect(peer?: Fingerprint): void {
    for (const [id, line] of this.#lines) {
      if ((peer ?? id) !== id) continue;
      for (const { channel } of line.sessions) channel.close('Reconnecting.');
    }
  }

  /** Dials every active peer that has no session, without waiting for its backoff. */
  call(): void {
    for (const peer of this.#peers()) {
      const line = this.#lineOf(peer.id);
      line.called = true;
      line.redial = line.dialling;
      this.#connect(peer.id);
    }
    this.changes.notify();
  }

  stateOf(peer: NodePeer): Pick<HolderEntry, 'presence' | 'holder'> & { problem?: string; relayed?: boolean } {
    const { sessions, dialling, called, dismissed, problem } = this.#lineOf(peer.id);
    const hosts = sessions.filter(({ hello }) => !hello.guest);
    // Of two machines with one key the later caller counts, and its oldest session, so that the choice is steady.
    const session = hosts.find(({ channel }) => channel.link.remoteId === hosts.at(-1)?.channel.link.remoteId);
    if (session) return { presence: 'online', holder: session.holder, relayed: isRelayed(session) };
    return { presence: dismissed ? 'dismissed' : dialling && called ? 'connecting' : 'offline', problem };
  }

  /** Opens a session where the right node answers first: at these addresses, at newer ones, or through a relay. */
  async dial(addresses: readonly string[], options: DialOptions, signal: AbortSignal): Promise<Session> {
    const { otherRoutes } = this.options;
    const { expect, direct } = options;
    const at = (places: readonly string[]): Way[] =>
      places.map((address) => (asked) => this.#transport!.dial(parseAddress(address), asked));
    const stages: Stage[] = [() => at(addresses)];
    if (expect && otherRoutes?.any) {
      stages.push(async (asked) =>
        at((await otherRoutes.locate(expect, asked)).filter((it) => !addresses.includes(it))),
      );
      if (!direct) stages.push(() => [(asked) => otherRoutes.relay(expect, asked)]);
    }
    const greet = (link: Link, asked: AbortSignal): Promise<Session> => dialSession(link, this, options, asked);
    const race = { stages, greet, clock: this.env.clock, tasks: this.#tasks };
    const session = await firstSession(race, [signal, this.#stopping.signal]);
    this.#adopt(session);
    return session;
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

  #lineOf(id: Fingerprint): Line {
    return ensure(this.#lines, id, () => ({
      sessions: [],
      dialling: false,
      called: true,
      redial: false,
      failures: 0,
      faults: 0,
      dismissed: false,
    }));
  }

  #followContracts(): void {
    for (const [id, line] of this.#lines) {
      if (nodePeer(this.options.contracts.value, id)) continue;
      this.reconnect(id);
      line.cancelRetry?.();
      this.#lines.delete(id);
    }
    for (const { id } of this.#peers()) if (!this.#lineOf(id).cancelRetry) this.#connect(id);
    this.changes.notify();
  }

  #connect(id: Fingerprint): void {
    const peer = nodePeer(this.options.contracts.value, id);
    if (!peer || !this.#transport || this.#stopping.signal.aborted) return;
    const line = this.#lineOf(id);
    line.cancelRetry?.();
    line.cancelRetry = undefined;
    const open = line.sessions.filter(({ hello, dialled }) => dialled || !hello.guest);
    if ([...this.#greeting.values()].includes(id)) return this.#retryLater(id, line);
    // While a relay carries the session, a direct way is still worth looking for.
    const direct = open.length > 0;
    const hasWay = peer.addresses.length > 0 || (!direct && this.options.otherRoutes?.any);
    if (!mayDial(peer) || !hasWay || line.dialling || !open.every(isRelayed)) return;
    line.dialling = true;
    const dialling = this.dial(peer.addresses, { expect: id, direct }, this.#stopping.signal).then(
      () => undefined,
      (error: unknown) => {
        // A call that crossed the making of the contract is dismissed, and the session beside it tells better.
        if (error instanceof Dismissed) line.dismissed = line.sessions.every(({ hello }) => hello.guest);
        line.problem = error instanceof DibsError ? error.message : reasonOf(error);
        line.failures++;
      },
    );
    this.#tasks.add(
      dialling.then(() => {
        const redial = line.redial && line.problem !== NO_ANSWER;
        Object.assign(line, { dialling: false, called: redial, redial: false });
        if (redial) this.#connect(id);
        else this.#retryLater(id, line);
        this.changes.notify();
      }),
    );
  }

  #retryLater(id: Fingerprint, line: Line): void {
    if (this.#stopping.signal.aborted || this.#lines.get(id) !== line) return;
    const backoffMs = FIRST_RETRY_MS * 1.5 ** line.failures * 4 ** line.faults;
    const ceilingMs = Math.min(this.options.settings().pollIntervalMs, backoffMs);
    line.cancelRetry?.();
    line.cancelRetry = this.env.clock.after(ceilingMs * (0.5 + this.env.random.fraction() / 2), () =>
      this.#connect(id),
    );
  }

  /** Takes a call. */
  accept(link: Link): void {
    if (this.#stopping.signal.aborted) return link.close();
    const channel = acceptSession(link, this, {
      countRequest: () => this.#strangers.countRequest(link.remoteHost),
      admit: (hello) => {
        if (hello.inviteProof ?? hello.proposal) this.#greeting.set(link, hello.fingerprint);
        return this.#admit(hello);
      },
      established: (session) => {
        this.#greeting.delete(link);
        this.#strangers.remove(session.channel);
        this.#adopt(session);
      },
    });
    channel.closed.addEventListener('abort', () => this.#greeting.delete(link));
    this.#strangers.add(channel);
  }

  async #admit(hello: Hello): Promise<boolean> {
    const { contracts } = this.options;
    if (hello.fingerprint === this.identity.fingerprint) throw new Refusal('invalid', 'A node cannot be its own peer.');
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

  #adopt(session: Session): void {
    const { hello, channel } = session;
    if (this.#stopping.signal.aborted) channel.close('Stopping.');
    if (channel.closed.aborted) return;
    const line = this.#lineOf(hello.fingerprint);
    Object.assign(line, { sessions: [...line.sessions, session], failures: 0, problem: undefined });
    if (!hello.guest) line.dismissed = false;
    channel.closed.addEventListener('abort', () => {
      const { faults } = line;
      line.sessions = line.sessions.filter((each) => each !== session);
      // With spare sessions standing by, a peer could keep a backup waiting for ever.
      if (channel.faulted) for (const spare of line.sessions.splice(0)) spare.channel.close('It broke the rules.');
      line.faults = channel.faulted ? faults + 1 : 0;
      line.problem = reasonOf(channel.closed.reason);
      this.#retryLater(hello.fingerprint, line);
      this.changes.notify();
    });
    // A direct session beats a relayed one, unless the peer has just called through the relay: it may have moved.
    const hasDirect = line.sessions.some((each) => !isRelayed(each) && !each.hello.guest);
    if (hasDirect && (session.dialled || !(isRelayed(session) || hello.guest))) {
      for (const each of line.sessions)
        if (isRelayed(each) && !each.hello.guest) each.channel.close('A direct way is open.');
    }
    if (line.sessions.length > LIMITS.sessionsOfPeer) line.sessions[0]!.channel.close('Too many sessions.');
    this.#tasks.add(
      this.options.contracts.update((draft) => {
        const peer = nodePeer(draft, hello.fingerprint);
        if (peer) learnFrom(hello, peer);
      }),
    );
    this.changes.notify();
  }
}
