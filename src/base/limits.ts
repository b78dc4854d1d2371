import { GiB, KiB, MiB } from './bytes.js';
import { SECOND } from './clock.js';

/** Every bound on what comes from outside. docs/limits.md lists them. */
export const LIMITS = {
  // The stored format
  chunkBytes: 1 * MiB,
  frameBytes: 4 * MiB,
  chunksInPack: 16_384,
  packBytes: 16 * MiB,
  /** A pack is stored once it has this much. */
  fullPackBytes: 8 * MiB,
  /** Small files are read this many at a time. */
  filesInRead: 1000,
  shardsInPack: 12,
  shardHeaderBytes: 2 * KiB,
  rootBytes: 4 * MiB,
  formerWriters: 64,
  rememberedRoots: 256,
  /** Heads that wait for their packs before a root can name them. */
  queuedHeads: 32,
  /** The replaced roots that were newest for the longest are never thinned, up to this many. */
  unthinnedRoots: 256,
  /** Catalog packs of one size class are merged once there are this many. */
  segmentsToMerge: 8,
  /** Any one peer has the root, which lists all the others, so more peers would only lengthen the kit. */
  peersInKit: 8,
  /** A holder notes the sizes of its folders again once a restart would have to measure more shards than this. */
  unnotedShards: 8192,
  /** After a failed proof, an audit fetches this much in whole shards, and one leaf of each of the others. */
  auditWholeBytes: 256 * MiB,
  /** A restore that has planned for more packs than this starts on them while it plans the rest. */
  packsBeforeHeadStart: 64,
  /** Work on a long list lets other work in after this many items. */
  itemsInSlice: 1000,
  /** When a catalog is fetched, this many of its chunks are sorted at a time, in 40 bytes each. */
  chunksInSort: 1_400_000,

  // The wire
  messageBytes: 16 * KiB,
  bodyBytes: 17 * MiB,
  requestsInFlight: 8,
  windowBytes: 4 * MiB,
  unsentBytes: 8 * MiB,
  fragmentsOfPeer: 8,
  /** For all fragments together whose transfers have broken off. */
  idleFragmentBytes: 64 * MiB,
  relayWindowBytes: 1 * MiB,
  silenceMs: 30 * SECOND,
  handshakeMs: 15 * SECOND,
  dialMs: 10 * SECOND,
  connections: 512,
  sessionsOfPeer: 4,
  strangers: 128,
  strangersOfHost: 32,
  strangerRequestsPerSecond: 10,
  strangerRequestBurst: 100,
  namesInRequest: 256,
  namesInPage: 20_000,
  challengesInRequest: 32,
  peers: 200,
  addresses: 8,
  nameLength: 64,
  commentLength: 200,
  publicKeyBytes: 8 * KiB,

  // Files that users give
  kitBytes: 256 * KiB,
  keyFileBytes: 4 * MiB,
  configBytes: 256 * KiB,
  patternFileBytes: 1 * MiB,
  passphraseBytes: 4 * KiB,

  inboxBytes: 4 * GiB,
} as const;
