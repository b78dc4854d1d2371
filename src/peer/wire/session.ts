import type { Environment } from '../../base/environment.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { check } from '../../base/records.js';
import { VERSION } from '../../base/version.js';
import { abortable, deferred } from '../../base/waiting.js';
import type { Identity } from '../../crypto/identity.js';
import { inviteProof } from '../contracts/invite.js';
import { type Holder, Refusal, Unreachable } from '../holder.js';
import { Channel, type Payload } from './channel.js';
import type { Fragments } from './fragments.js';
import { checkHello, greetingSchema, type Hello, type HelloFacts, NONCE_BYTES, signHello } from './hello.js';
import { DIGESTS, withDigests, remoteHolder } from './holder-requests.js';
import { PIECES, resumingHolder, serveResuming } from './pieces.js';
import type { Throttles } from './throttle.js';
import type { Link } from './transport.js';

const FEATURES = [PIECES, DIGESTS];

/** A channel whose other end has proved who it is. It serves both ways, whoever dialled. */
export interface Session {
  hello: Hello;
  channel: Channel;
  holder: Holder;
  dialled: boolean;
  /** We have carried out a request of the other side. */
  hasServed?: boolean;
}

/** What a session needs of the node. */
export interface SessionHost {
  identity: Identity;
  env: Environment;
  throttles: Throttles;
  /** Of the shards that owners send us, and of those that we fetch. */
  fragments: { received: Fragments; fetched: Fragments };
  /** What we tell this peer. Without `terms` it has no contract. */
  factsFor(peer: Fingerprint | undefined): HelloFacts;
  /** What we hold for this peer, if it has a contract right now. */
  heldFor(peer: Fingerprint): Holder | undefined;
}

/** The peer signed that it has no contract with us. */
export class Dismissed extends Unreachable {}

/** A channel that closes itself unless `establish` is called before the handshake's deadline. */
function openChannel(
  link: Link,
  host: SessionHost,
  handler: (op: string, request: Payload, signal: AbortSignal) => Promise<Payload>,
) {
  const channel = new Channel(link, handler, host.env.clock, host.throttles);
  const cancelDeadline = host.env.clock.after(LIMITS.handshakeMs, () => channel.close('It sent no hello in time.'));
  channel.closed.addEventListener('abort', cancelDeadline);
  const establish = (hello: Hello, dialled: boolean): Session => {
    cancelDeadline();
    channel.trust();
    const plain = hello.features?.includes(PIECES)
      ? resumingHolder(channel, host.fragments.fetched.of(hello.fingerprint), host.env.clock)
      : remoteHolder(channel);
    const holder = hello.features?.includes(DIGESTS) ? withDigests(plain, channel) : plain;
    return { hello, channel, holder, dialled };
  };
  return { channel, establish };
}

async function serve(
  host: SessionHost,
  session: Session,
  op: string,
  request: Payload,
  signal: AbortSignal,
): Promise<Payload> {
  const held = host.heldFor(session.hello.fingerprint);
  if (!held) throw new Refusal('no-contract', 'It holds nothing for you.');
  try {
    const answer = await serveResuming(
      held,
      host.fragments.received.of(session.hello.fingerprint),
      op,
      request,
      signal,
    );
    session.hasServed = true;
    return answer;
  } catch (error) {
    // An owner counts a shard as lost if a read of it is refused, and a holder as there while a checked session lasts.
    const isAbsent = error instanceof Refusal && error.code === 'absent';
    if (isAbsent && (session.hasServed || ['get', 'getRest', 'prove', 'headers'].includes(op)))
      session.channel.close(error.message);
    throw error;
  }
}

export interface DialOptions {
  /** Who must answer. Recovery from a bare address does not know. */
  expect?: Fingerprint;
  inviteKey?: string;
  /** Leave the relay out. */
  direct?: boolean;
  /** In place of `host.factsFor`. */
  facts?: HelloFacts;
  /** Runs once the other side is proved, and before its requests are served. */
  beforeServing?: (hello: Hello) => Promise<void>;
}

/** The dialler's side of the handshake: it greets, sends its hello, and checks the listener's. */
export async function dialSession(
  link: Link,
  host: SessionHost,
  options: DialOptions,
  signal: AbortSignal,
): Promise<Session> {
  // The listener may send requests as soon as it has answered our hello. They wait until we have checked its own.
  const ready = deferred<Session>();
  const { channel, establish } = openChannel(link, host, async (op, request, requestSignal) =>
    serve(host, await abortable(ready.promise, requestSignal), op, request, requestSignal),
  );
  try {
    const nonce = host.env.random.bytes(NONCE_BYTES);
    const greeted = await channel.request('greet', { value: { nonce, version: VERSION } }, signal);
    const greeting = check(greetingSchema, greeted.value, 'Its greeting');
    const facts = { ...(options.facts ?? host.factsFor(options.expect)), features: FEATURES };
    const ours = await signHello(host.identity, 'dialler', link, greeting.nonce, facts);
    if (options.inviteKey) ours.inviteProof = inviteProof(options.inviteKey, ours.statement);
    const hello = await checkHello(
      (await channel.request('hello', { value: ours }, signal)).value,
      'listener',
      link,
      nonce,
    );
    if (hello.fingerprint !== (options.expect ?? hello.fingerprint) || hello.peer !== host.identity.fingerprint) {
      throw new Unreachable('Another node answers at that address.');
    }
    if (!hello.terms && !hello.guest) throw new Dismissed('It has no contract with this node.');
    await options.beforeServing?.(hello);
    const session = establish(hello, true);
    ready.resolve(session);
    return session;
  } catch (error) {
    channel.close('The hello failed.');
    throw error;
  }
}

/** What the listener's side of the handshake asks of the node, and tells it. */
export interface AdmissionHooks {
  /** Counts a stranger's request. @throws Refusal when there are too many. */
  countRequest(): void;
  /** Whether to open a session, after taking up the invite or proposal if the hello has one. @throws Refusal */
  admit(hello: Hello): Promise<boolean>;
  established(session: Session): void;
}

/** Serves a caller. Until its hello is accepted it may only greet, which tells it the version, and say hello. */
export function acceptSession(link: Link, host: SessionHost, admission: AdmissionHooks): Channel {
  const nonce = host.env.random.bytes(NONCE_BYTES);
  let theirNonce: Uint8Array | undefined;
  let session: Session | undefined;
  const { channel, establish } = openChannel(link, host, async (op, request, signal) => {
    if (session) return serve(host, session, op, request, signal);
    admission.countRequest();
    if (op === 'greet') {
      theirNonce = check(greetingSchema, request.value, 'The greeting').nonce;
      return { value: { nonce, version: VERSION } };
    }
    // One greeting allows one hello.
    const nonceToSign = theirNonce;
    theirNonce = undefined;
    if (op !== 'hello' || !nonceToSign) throw new Refusal('no-contract', 'It has no contract with you.');
    const hello = await checkHello(request.value, 'dialler', link, nonce);
    const named = hello.peer === host.identity.fingerprint;
    if (hello.peer !== undefined && !named) throw new Refusal('wrong-node', 'Another node answers at that address.');
    const admitted = await admission.admit(hello);
    // Only a caller that knows our fingerprint gets a signed "no": to others we do not say who we are.
    if (!admitted && !named) throw new Refusal('no-contract', 'It has no contract with this key.');
    const facts = {
      ...host.factsFor(hello.fingerprint),
      ...(admitted ? { features: FEATURES } : { name: '', addresses: [] }),
    };
    const ours = await signHello(host.identity, 'listener', link, nonceToSign, facts);
    if (admitted && !session) {
      session = establish(hello, false);
      admission.established(session);
    }
    return { value: ours };
  });
  return channel;
}
