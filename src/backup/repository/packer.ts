import { MiB } from '../../base/bytes.js';
import { TaskGroup } from '../../base/concurrency.js';
import type { ChunkId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { SharedBuffers } from '../../base/shared-buffers.js';
import type { Workers } from '../../base/workers.js';
import { ChunkTable, type Frame } from '../format/pack-format.js';
import { compressFrame } from './pack-tasks.js';

const FRAME_BYTES = 2 * MiB;
const CHUNKS_IN_FRAME = 2048;
/** Data that compresses very well must not make a pack that takes long to read. */
const RAW_PACK_BYTES = 128 * MiB;
const FRAMES_AT_ONCE = 3;
const PACKS_AT_ONCE = 2;

const DEFAULT_LEVEL = 3;

const rawFrames = new SharedBuffers(FRAME_BYTES + LIMITS.chunkBytes);

/** Gathers chunks into zstd frames, and frames into packs. Memory is bounded if callers await `waitForCapacity`. */
export class Packer {
  readonly #compressing = new TaskGroup();
  readonly #storing = new TaskGroup();
  #frame: { raw: Buffer; bytes: number; rows: Buffer[] } | undefined;
  #pack = { frames: [] as Frame[], bytes: 0, rawBytes: 0, chunks: 0 };

  constructor(
    private readonly workers: Workers,
    private readonly store: (frames: Frame[], rawBytes: number) => Promise<void>,
    private readonly level = DEFAULT_LEVEL,
  ) {}

  /** Copies the chunk. */
  add(id: ChunkId, chunk: Uint8Array): void {
    if (chunk.length > LIMITS.chunkBytes) throw new RangeError(`A chunk of ${chunk.length} bytes is too long`);
    this.#frame ??= { raw: rawFrames.take(), bytes: 0, rows: [] };
    const frame = this.#frame;
    // `fill` serves as a fast copy here: into shared memory, `set` copies byte by byte.
    frame.raw.fill(chunk, frame.bytes, frame.bytes + chunk.length);
    frame.bytes += chunk.length;
    frame.rows.push(ChunkTable.row(id, chunk.length));
    if (frame.bytes >= Math.min(FRAME_BYTES, LIMITS.fullPackBytes) || frame.rows.length >= CHUNKS_IN_FRAME)
      this.#endFrame();
  }

  /** Waits until more may be added. Throws if storing has failed. */
  async waitForCapacity(): Promise<void> {
    await this.#storing.below(PACKS_AT_ONCE);
    await this.#compressing.below(FRAMES_AT_ONCE);
  }

  /** Whether a pack is being stored. */
  get isStoring(): boolean {
    return this.#storing.running > 0;
  }

  /** Stores all that was added. More may be added afterwards, and meanwhile. */
  async finish(): Promise<void> {
    this.#endFrame();
    await this.#compressing.finish();
    this.#endPack();
    await this.#storing.finish();
  }

  /** After a failure: waits for what is under way, so that it is recorded and not sent again. */
  async abandon(): Promise<void> {
    await this.#compressing.settled();
    await this.#storing.settled();
  }

  #endFrame(): void {
    const frame = this.#frame;
    if (!frame) return;
    this.#frame = undefined;
    const compressing = this.workers.run(compressFrame, { raw: frame.raw.subarray(0, frame.bytes), level: this.level });
    this.#compressing.add(
      compressing.then((compressed) => {
        rawFrames.giveBack(frame.raw);
        const pack = this.#pack;
        pack.frames.push({ compressed, rows: new Uint8Array(Buffer.concat(frame.rows)) });
        pack.bytes += compressed.length;
        pack.rawBytes += frame.bytes;
        pack.chunks += frame.rows.length;
        const isTableFull = pack.chunks + CHUNKS_IN_FRAME > LIMITS.chunksInPack;
        if (pack.bytes >= LIMITS.fullPackBytes || pack.rawBytes >= RAW_PACK_BYTES || isTableFull) this.#endPack();
      }),
    );
  }

  #endPack(): void {
    const { frames, rawBytes } = this.#pack;
    this.#pack = { frames: [], bytes: 0, rawBytes: 0, chunks: 0 };
    if (frames.length > 0) this.#storing.add(this.store(frames, rawBytes));
  }
}
