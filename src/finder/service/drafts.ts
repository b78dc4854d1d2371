import { base32crockford } from '@scure/base';
import type { Environment } from '../../base/environment.js';
import { type Advert, advertSchema } from '../../peer/contracts/offers.js';
import { FINDER_LIMITS } from '../limits.js';
import { codeKey, type Draft } from '../messages.js';
import type { Offer } from '../statements.js';
import { Rejection } from './rejection.js';
import type { FinderStore } from './store.js';

const CODE_BYTES = 5;

const sameTerms = (a: Advert, b: Advert): boolean =>
  advertSchema.keyof().options.every((field) => a[field] === b[field]);

/** Filled-in forms that wait for a node to sign them. A draft holds no key, so it registers nobody. */
export class Drafts {
  private constructor(
    private readonly store: FinderStore,
    private readonly env: Pick<Environment, 'clock' | 'random'>,
    private readonly drafts: Map<string, Draft>,
  ) {}

  static async open(store: FinderStore, env: Pick<Environment, 'clock' | 'random'>): Promise<Drafts> {
    const drafts = new Map<string, Draft>();
    for await (const [code, draft] of store.all('draft')) drafts.set(code, draft);
    return new Drafts(store, env, drafts);
  }

  /** Returns its code. */
  async add(advert: Advert, lifetimeMs: number): Promise<string> {
    if (this.drafts.size >= FINDER_LIMITS.drafts)
      throw new Rejection(429, 'Too many registrations are under way. Try again later.');
    const code = base32crockford.encode(this.env.random.bytes(CODE_BYTES));
    await this.#put(code, { advert, lifetimeMs, expires: this.env.clock.now() + FINDER_LIMITS.draftMs, live: null });
    return code;
  }

  get(code: string): Draft {
    const draft = this.drafts.get(codeKey(code));
    if (draft && draft.expires > this.env.clock.now()) return draft;
    throw new Rejection(404, 'That code is unknown here, or has expired. Fill in the form again.');
  }

  /** Marks the drafts that have exactly this offer's terms as live, so that their pages can show it. */
  async fulfil(offer: Offer): Promise<void> {
    for (const [code, draft] of this.drafts) {
      if (draft.live ?? draft.advert.name !== offer.name) continue;
      if (sameTerms(draft.advert, offer))
        await this.#put(code, { ...draft, live: { offer: offer.id, key: offer.key } });
    }
  }

  async sweep(): Promise<void> {
    const old = [...this.drafts].filter(([, { expires }]) => expires <= this.env.clock.now()).map(([code]) => code);
    await this.store.write(old.map((code) => ['draft', code]));
    for (const code of old) this.drafts.delete(code);
  }

  async #put(code: string, draft: Draft): Promise<void> {
    await this.store.write([['draft', code, draft]]);
    this.drafts.set(code, draft);
  }
}
