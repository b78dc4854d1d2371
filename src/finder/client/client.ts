import { z } from 'zod';
import type { Clock } from '../../base/clock.js';
import { DibsError, FormatError, reasonOf, UsageError } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { countSchema, NewerFormat, tryCheck } from '../../base/records.js';
import { dialable } from '../../peer/addresses.js';
import { plainText } from '../../peer/contracts/contracts.js';
import { Unreachable } from '../../peer/holder.js';
import { Forged } from '../../peer/wire/dial.js';
import { checkAdvert, nameKey } from '../advert.js';
import { FINDER_LIMITS } from '../limits.js';
import {
  API_PATH,
  codeKey,
  type Draft,
  draftSchema,
  type FinderInfo,
  infoSchema,
  type OfferQuery,
} from '../messages.js';
import { type Kind, type Offer, openStatement, type Signed, type Statement, withId } from '../statements.js';
import { exchange } from './http.js';

const ROUTES: Record<Kind, string> = { node: 'nodes', offer: 'offers', withdrawal: 'withdrawals', leave: 'leave' };

const refusalSchema = z.object({ error: z.string(), seq: countSchema.optional() });
const listedSchema = z.looseObject({ online: z.boolean().nullable().catch(null) });
const pageSchema = z.object({
  offers: z.array(listedSchema).max(FINDER_LIMITS.offersInPage),
  next: z.string().max(100).nullable(),
});

/** `online` is only the finder's word. */
export type SeenOffer = Offer & { online: boolean | null };

export class FinderRefusal extends DibsError {
  constructor(
    message: string,
    readonly status: number,
    /** The number of the statement that it has, where ours was not newer. */
    readonly seq?: number,
  ) {
    super(message);
  }
}

const ignoreNotFound = (error: unknown): undefined => {
  if (!(error instanceof FinderRefusal && error.status === 404)) throw error;
  return undefined;
};

function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Talks to one finder. It checks the signature of every statement, so the finder can withhold one but not forge one.
 */
export class FinderClient {
  constructor(
    readonly url: string,
    private readonly clock: Clock,
  ) {}

  info(signal: AbortSignal): Promise<FinderInfo> {
    return this.#ask('', infoSchema, signal);
  }

  /** `forged` counts the offers that it left out because their posters did not sign them so. */
  async offers(
    query: OfferQuery,
    signal: AbortSignal,
  ): Promise<{ offers: SeenOffer[]; forged: number; next: string | null }> {
    const { giveBytes: give, getBytes: get, ...rest } = query;
    const fields = Object.entries({ ...rest, give, get }).flatMap(([name, value]): [string, string][] =>
      value === undefined ? [] : [[name, String(value)]],
    );
    const page = await this.#ask(`/offers?${new URLSearchParams(fields).toString()}`, pageSchema, signal);
    const offers: SeenOffer[] = [];
    let forged = 0;
    for (const listed of page.offers) {
      try {
        offers.push(await this.#offerIn(listed));
      } catch (error) {
        if (error instanceof Forged) forged++;
        else if (!(error instanceof NewerFormat)) throw error;
      }
    }
    return { offers, forged, next: page.next };
  }

  /** By name or id. */
  async offer(reference: string, signal: AbortSignal): Promise<SeenOffer> {
    const listed = await this.#ask(
      `/offer?${new URLSearchParams({ name: reference }).toString()}`,
      listedSchema,
      signal,
    );
    const offer = await this.#offerIn(listed);
    // The finder could answer with any well-signed offer, so this must be the one that was asked for. No name may look
    // like an id, so an offer that is asked for by id always comes from that id's key.
    if (![offer.id, nameKey(offer.name)].includes(nameKey(reference))) throw this.#forged('an offer');
    return offer;
  }

  /** Undefined if that key is not registered. */
  async node(key: Fingerprint, signal: AbortSignal): Promise<Statement<'node'> | undefined> {
    const signed = await this.#ask(`/nodes/${key}`, z.looseObject({}), signal).catch(ignoreNotFound);
    if (!signed) return undefined;
    const record = await this.#open('node', signed, 'an address record');
    if (record.key !== key) throw this.#forged('an address record');
    return { ...record, addresses: dialable(record.addresses) };
  }

  draft(code: string, signal: AbortSignal): Promise<Draft> {
    if (!/^[\dA-Z]{8}$/.test(codeKey(code)))
      throw new UsageError('A code has 8 letters and digits. Copy it from the page.');
    return this.#ask(`/drafts/${codeKey(code)}`, draftSchema, signal);
  }

  async send(kind: Kind, signed: Signed, signal: AbortSignal): Promise<void> {
    await this.#ask(`/${ROUTES[kind]}`, z.object({}), signal, signed);
  }

  #forged(what: string): Forged {
    return new Forged(
      `The finder ${this.url} gave ${what} that is not what its owner signed. Do not trust that finder.`,
    );
  }

  #open<K extends Kind>(kind: K, value: unknown, what: string): Promise<Statement<K>> {
    return openStatement(kind, value).catch((error: unknown) => {
      throw error instanceof FormatError && !(error instanceof NewerFormat) ? this.#forged(what) : error;
    });
  }

  async #offerIn(listed: z.infer<typeof listedSchema>): Promise<SeenOffer> {
    const offer = withId(await this.#open('offer', listed, 'an offer'));
    try {
      checkAdvert(offer);
    } catch {
      throw this.#forged('an offer');
    }
    return { ...offer, online: listed.online };
  }

  async #ask<T>(path: string, schema: z.ZodType<T>, signal: AbortSignal, body?: object): Promise<T> {
    const { status, text } = await exchange(this.url + API_PATH + path, body, this.clock, signal).catch(
      (cause: unknown) => {
        signal.throwIfAborted();
        const reason = reasonOf(cause).includes('wrong version number')
          ? 'it does not speak HTTPS, so try http://'
          : reasonOf(cause);
        throw new Unreachable(`Cannot reach the finder ${this.url}: ${plainText(reason, 200)}.`, { cause });
      },
    );
    const json = jsonIn(text);
    const answer = status === 200 ? tryCheck(schema, json) : undefined;
    if (answer?.success) return answer.data;
    const { data: refusal } = refusalSchema.safeParse(json);
    if (refusal)
      throw new FinderRefusal(`The finder ${this.url} says: ${plainText(refusal.error, 300)}`, status, refusal.seq);
    const moved = status >= 300 && status < 400 ? ' It sends us elsewhere: give the address that it has now.' : '';
    throw new Unreachable(`${this.url} does not answer as a finder does (HTTP status ${status}).${moved}`);
  }
}
