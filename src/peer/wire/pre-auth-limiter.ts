import { type Clock, SECOND } from '../../base/clock.js';
import { LIMITS } from '../../base/limits.js';
import { RateLimit } from '../../base/rate-limit.js';
import { Refusal } from '../holder.js';
import type { Channel } from './channel.js';

/** Bounds strangers, the callers that are not authenticated yet: how many there are, and how often they may ask. */
export class PreAuthLimiter {
  readonly #channels = new Set<Channel>();
  readonly #requests: RateLimit;

  constructor(clock: Clock) {
    this.#requests = new RateLimit(clock, LIMITS.strangerRequestBurst, SECOND / LIMITS.strangerRequestsPerSecond);
  }

  /** When there are too many, the oldest goes, so that idle callers cannot keep a peer out. */
  add(channel: Channel): void {
    this.#channels.add(channel);
    channel.closed.addEventListener('abort', () => this.remove(channel));
    const all = [...this.#channels];
    const sameHost = all.filter(({ link }) => link.remoteHost === channel.link.remoteHost);
    const crowd = sameHost.length > LIMITS.strangersOfHost ? sameHost : all.length > LIMITS.strangers ? all : [];
    crowd[0]?.close('Too many strangers.');
  }

  remove(channel: Channel): void {
    this.#channels.delete(channel);
  }

  countRequest(host: string): void {
    if (this.#requests.take(host) > 0)
      throw new Refusal('busy', 'Too many requests from this address. Try again in a moment.');
  }

  closeAll(): void {
    for (const channel of this.#channels) channel.close('Stopping.');
  }
}
