import { MiB } from '../../base/bytes.js';
import { type Clock, SECOND } from '../../base/clock.js';
import { groupBy, sum } from '../../base/collections.js';
import type { HolderFlow } from '../../base/pack-store.js';
import type { PackingSink } from '../repository/chunk-sink.js';
import type { ScanCounts } from './sources.js';

/** Rates are taken over this long, and over no less than the second figure. */
const RATE_MS = { usual: 30 * SECOND, least: 1.5 * SECOND };
/** A holder whose rate is below this share of the average is held back by a line of its own, and not by ours. */
const OWN_BOTTLENECK = 1 / 3;

/** How far a backup has got. Sizes are those of the user's files, and the rate is that of shards. */
export interface BackupProgress {
  /** Of what is new or changed: how much the holders have. */
  doneBytes: number;
  /** Null for a stream, until it has ended. */
  totalBytes: number | null;
  /** The scan has not seen every file yet, so the total still grows. */
  isCounting: boolean;
  /** What crosses the line to peers or, if none is getting shards, what is written to folders. */
  bytesPerSecond: number;
  /** Until the holders that are online have all of it. Null while that cannot be told. */
  leftMs: number | null;
  /** How long nothing has been scanned, read or sent. */
  stalledMs: number;
}

interface Sample {
  at: number;
  readBytes: number;
  sentBytes: Map<string, number>;
}

/** Turns what a scan has read, and what its lanes have sent, into progress. */
export class Gauge {
  /** What earlier runs have read. */
  carriedBytes = 0;
  /** The sink of the backup, once it has one. */
  sink: Pick<PackingSink, 'newBytes' | 'packedData'> = { newBytes: 0, packedData: { rawBytes: 0, bytes: 0 } };
  #counts = { readBytes: 0, toReadBytes: 0, resumedBytes: 0 };
  #surveyedBytes = 0;
  #hasTotal = false;
  #isCounting = true;
  #steps = 0;
  #last = { steps: 0, sentBytes: 0, at: 0 };
  #samples: Sample[] = [];

  /**
   * @param shardShare The bytes that each holder gets for one byte of a pack.
   * @param strandedBytes The size of the packs that wait for holders which are offline.
   */
  constructor(
    private readonly clock: Clock,
    private readonly flows: () => HolderFlow[],
    private readonly shardShare: () => number,
    private readonly strandedBytes: () => number = () => 0,
  ) {
    this.#last.at = clock.elapsed();
  }

  /** Something has been done that no count shows. */
  readonly noteStep = (): void => void this.#steps++;

  noteScan({ readBytes, toReadBytes, resumedBytes = 0 }: ScanCounts): void {
    this.#counts = { readBytes, toReadBytes, resumedBytes: Math.max(resumedBytes, this.#counts.resumedBytes) };
    this.#hasTotal = true;
    this.#steps++;
  }

  /** @param bytes All that has been read, of a stream whose length is not known, and before it. */
  noteStream(bytes: number): void {
    this.#counts = { ...this.#counts, readBytes: bytes, toReadBytes: bytes };
    this.#hasTotal = false;
    this.#steps++;
  }

  /** A walk that only counts has found so much to read. */
  noteSurvey(toReadBytes: number): void {
    this.#surveyedBytes = toReadBytes;
    this.#steps++;
  }

  noteCounted(): void {
    this.#isCounting = false;
  }

  noteAllRead(): void {
    this.#counts.toReadBytes = this.#counts.readBytes;
    this.#surveyedBytes = 0;
    this.#hasTotal = true;
    this.#isCounting = false;
  }

  /** Call it about once a second, whether or not anyone looks: rates come from the earlier calls. */
  read(): BackupProgress {
    const { readBytes, toReadBytes, resumedBytes } = this.#counts;
    const flows = [...groupBy(this.flows(), ({ id }) => id).values()].map((own) => ({
      ...own[0]!,
      sentBytes: sum(own, (each) => each.sentBytes),
      owedBytes: sum(own, (each) => each.owedBytes),
    }));
    const { newBytes, packedData } = this.sink;
    // Until more is known, each byte is taken to be new, and not to compress.
    const newShare = Math.min(1, (newBytes + MiB) / (readBytes + MiB));
    const shardBytesPerByte = (this.shardShare() * (packedData.bytes + 1)) / (packedData.rawBytes + 1);
    const unreadBytes = Math.max(0, Math.max(toReadBytes, this.#surveyedBytes - resumedBytes) - readBytes);
    const unpackedBytes = Math.max(0, newBytes - packedData.rawBytes);
    const owedShardBytes =
      Math.max(0, ...flows.map((each) => each.owedBytes)) + this.strandedBytes() * this.shardShare();
    const owedBytes = owedShardBytes / shardBytesPerByte;
    const seenBytes = this.carriedBytes + resumedBytes + readBytes;
    const totalBytes = seenBytes + unreadBytes;

    const rateOf = this.#rates(readBytes, flows);
    const rated = flows.map((each) => ({ ...each, rate: rateOf.holder(each) }));
    const remoteRate = sum(rated, ({ isRemote, rate }) => (isRemote ? rate : 0));
    const comingBytes = (unreadBytes * newShare + unpackedBytes) * shardBytesPerByte;
    const isKnown = this.#hasTotal && !this.#isCounting && rated.some(({ rate }) => rate > 0 || comingBytes === 0);
    return {
      doneBytes: Math.round(Math.max(0, seenBytes - unpackedBytes - owedBytes)),
      totalBytes: this.#hasTotal ? totalBytes : null,
      isCounting: this.#hasTotal && this.#isCounting,
      bytesPerSecond: Math.round(remoteRate || sum(rated, ({ rate }) => rate)),
      leftMs: isKnown ? timeLeftMs(rated, comingBytes, unreadBytes / rateOf.reading) : null,
      stalledMs: this.#stalledMs(sum(flows, ({ sentBytes }) => sentBytes)),
    };
  }

  /** Takes a sample, and gives the bytes a second since the oldest that is kept. */
  #rates(readBytes: number, flows: HolderFlow[]): { reading: number; holder(flow: HolderFlow): number } {
    const at = this.clock.elapsed();
    const sentBytes = new Map([
      ...(this.#samples.at(-1)?.sentBytes ?? []),
      ...flows.map((each) => [each.id, each.sentBytes] as const),
    ]);
    // The time before the first byte says nothing about the line.
    if (readBytes === 0 && flows.every((each) => each.sentBytes === 0)) this.#samples = [];
    if (at - (this.#samples.at(-1)?.at ?? -Infinity) >= SECOND / 2) this.#samples.push({ at, readBytes, sentBytes });
    const isBeforeSending = (sample: Sample): boolean => sum(sample.sentBytes.values(), (bytes) => bytes) === 0;
    const isSending = flows.some((each) => each.sentBytes > 0);
    const isOld = (sample: Sample): boolean => at - sample.at > RATE_MS.usual || (isSending && isBeforeSending(sample));
    while (this.#samples.length > 1 && isOld(this.#samples[0]!)) this.#samples.shift();
    const [first] = this.#samples as [Sample];
    const perSecond = (bytes: number): number =>
      at - first.at < RATE_MS.least ? 0 : (bytes * SECOND) / (at - first.at);
    return {
      reading: perSecond(readBytes - first.readBytes),
      holder: (flow) => perSecond(flow.sentBytes - (first.sentBytes.get(flow.id) ?? 0)),
    };
  }

  #stalledMs(sentBytes: number): number {
    const at = this.clock.elapsed();
    if (this.#steps > this.#last.steps || sentBytes > this.#last.sentBytes)
      this.#last = { steps: this.#steps, sentBytes: Math.max(sentBytes, this.#last.sentBytes), at };
    return at - this.#last.at;
  }
}

/**
 * Peers share this machine's line, so what one does not use goes to the others, and their bytes are taken together.
 * @param comingBytes What each holder will get of the shards that are not made yet.
 */
function timeLeftMs(
  flows: (HolderFlow & { rate: number })[],
  comingBytes: number,
  readingSeconds: number,
): number | null {
  const secondsFor = (some: typeof flows): number =>
    sum(some, ({ owedBytes }) => owedBytes + comingBytes) / sum(some, ({ rate }) => rate);
  const behind = flows.filter(({ owedBytes }) => owedBytes > 0);
  const peers = flows.filter(({ isRemote }) => isRemote);
  const averageRate = sum(peers, ({ rate }) => rate) / peers.length;
  const apart = behind.filter(({ isRemote, rate }) => !isRemote || rate < averageRate * OWN_BOTTLENECK);
  const estimates = apart.map((each) => secondsFor([each]));
  if (behind.some(({ isRemote }) => isRemote)) estimates.push(secondsFor(peers));
  const seconds = estimates.length > 0 ? Math.max(...estimates) : readingSeconds || 0;
  return Number.isFinite(seconds) ? Math.round(seconds * SECOND) : null;
}
