import type { Environment } from '../../base/environment.js';
import { isSameSecret } from '../local-http.js';

const SECRET_BYTES = 32;
const MOST_SECRETS = 64;

interface Issued<T> {
  secret: string;
  value: T;
  usedAt: number;
}

export const newSecret = ({ random }: Pick<Environment, 'random'>): string =>
  Buffer.from(random.bytes(SECRET_BYTES)).toString('base64url');

/** Secrets that each stand for a value, and lapse when unused. Beyond the limit the oldest go. */
export class Secrets<T> {
  #issued: Issued<T>[] = [];

  constructor(
    private readonly env: Pick<Environment, 'clock' | 'random'>,
    private readonly lifetimeMs: number,
  ) {}

  issue(value: T): string {
    const secret = newSecret(this.env);
    this.#issued = [...this.#issued, { secret, value, usedAt: this.env.clock.now() }].slice(-MOST_SECRETS);
    return secret;
  }

  /** The secret stays good, for a whole lifetime from now. */
  use(secret: string): T | undefined {
    const found = this.#find(secret);
    if (found) found.usedAt = this.env.clock.now();
    return found?.value;
  }

  /** The secret is good no longer. */
  redeem(secret: string): T | undefined {
    const found = this.#find(secret);
    this.#issued = this.#issued.filter((each) => each !== found);
    return found?.value;
  }

  /**
   * Drops the secrets that have lapsed, and looks one up. Age goes by the date, since elapsed time stops while the
   * machine sleeps.
   */
  #find(given: string): Issued<T> | undefined {
    const now = this.env.clock.now();
    this.#issued = this.#issued.filter(({ usedAt }) => Math.abs(now - usedAt) < this.lifetimeMs);
    return this.#issued.filter(({ secret }) => isSameSecret(given, secret))[0];
  }
}
