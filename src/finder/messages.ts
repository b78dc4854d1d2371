import { z } from 'zod';
import type { Fingerprint } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { bytesSchema, countSchema, encodeRecord, hexSchema } from '../base/records.js';
import { advertSchema, offerIdSchema } from '../peer/contracts/offers.js';

export const API_PATH = '/api/v1';
export const SORTS = ['newest', 'space', 'ratio', 'expires'] as const;
export type Sort = (typeof SORTS)[number];

export interface OfferQuery {
  /** Each word must begin a word of the offer's region. */
  region?: string;
  /** Only offers that take this much from the reader, and that give this much. */
  giveBytes?: number;
  getBytes?: number;
  key?: string;
  sort?: Sort;
  /** The `next` of the page before. */
  after?: string;
  limit?: number;
}

export const infoSchema = z.object({
  /** Without a host, it is at the finder's own. */
  relay: z.object({ host: z.string().optional(), port: countSchema }).nullable(),
});
export type FinderInfo = z.infer<typeof infoSchema>;

/** Terms that someone filled in on the page, for their node to sign. */
export const draftSchema = z.object({
  advert: advertSchema,
  lifetimeMs: countSchema,
  expires: z.number(),
  /** The offer that was posted with these terms, once there is one. */
  live: z.object({ offer: offerIdSchema, key: hexSchema<Fingerprint>(40) }).nullable(),
});
export type Draft = z.infer<typeof draftSchema>;

/** A draft's code as it is stored: people type it in any case, with or without the dash, and mix up O and 0. */
export const codeKey = (typed: string): string =>
  typed
    .toUpperCase()
    .replace(/[^A-Z\d]/g, '')
    .replace(/O/g, '0')
    .replace(/[IL]/g, '1');

export const relayEntrySchema = z.object({
  publicKey: bytesSchema.refine((key) => key.length <= LIMITS.publicKeyBytes),
  signature: bytesSchema,
  guest: z.boolean(),
});
export const relayFindSchema = z.object({ key: hexSchema<Fingerprint>(40) });
export const relayFoundSchema = z.object({ id: z.string().regex(/^\w{1,100}$/) });

/** What a node signs to enter a relay. The transport has proved both ids, so it is good for this connection alone. */
export const relayEntryOf = (node: string, relay: string, guest: boolean): Buffer =>
  encodeRecord({ node, relay, guest });
