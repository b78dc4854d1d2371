import { KiB, MiB } from '../base/bytes.js';
import { DAY, MINUTE, SECOND } from '../base/clock.js';

/** The bounds of a finder, and of what a node takes from one. docs/limits.md states them. */
export const FINDER_LIMITS = {
  bodyBytes: 64 * KiB,
  statementBytes: 40 * KiB,
  offerBytes: 4 * KiB,
  signatureBytes: 2 * KiB,
  name: 64,
  region: 64,
  note: 280,
  contact: 128,
  offersOfKey: 20,
  /** The most accounts that a key may have: one for each URL by which it knows the finder. */
  seatsOfKey: 8,
  contractsOfOffer: 100,
  spaceBytes: 1e15,
  lowestRatio: 0.01,
  highestRatio: 100,
  lifetimeMs: 365 * DAY,
  deleteDelayMs: 365 * DAY,
  offersInPage: 100,
  peersInList: 64,
  listBytes: 20 * KiB,

  drafts: 10_000,
  draftMs: 30 * MINUTE,
  /** From one address, each of: keys that are new here, and filled-in forms. */
  newcomersPerHour: 100,

  requestMs: 10 * SECOND,
  /** Room for a full page of the largest offers, so that a few posters cannot make it unreadable. */
  answerBytes: 4 * MiB,
} as const;
