import { z } from 'zod';
import type { Clock } from '../../base/clock.js';
import { sum } from '../../base/collections.js';
import { Semaphore, TaskGroup } from '../../base/concurrency.js';
import type { ShardName } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { check, countSchema } from '../../base/records.js';
import { withController } from '../../base/waiting.js';
import { discard } from '../../platform/memory.js';
import { type Holder, type HolderInfo, Refusal, type SendOptions } from '../holder.js';
import type { Channel, Payload } from './channel.js';
import type { PeerFragments } from './fragments.js';
import { fromValue, infoSchema, remoteHolder, serveHolder, shardNameSchema } from './holder-requests.js';
import { SendWindow, SMALLEST_PIECE_BYTES } from './send-window.js';

// Between peers that both have the feature `pieces`, a shard resumes where its connection broke, in either direction.
// It also goes to its holder in pieces, so that a small shard need not wait until a large one is through.

export const PIECES = 'pieces';

/** Fewer than a holder keeps fragments, or the shards would push each other's out. */
const SHARDS_AT_ONCE = LIMITS.fragmentsOfPeer - 2;
/** A holder that has dropped a fragment gets the shard again from the start, but not for ever. */
const ATTEMPTS = 3;

const sizeSchema = countSchema.max(LIMITS.bodyBytes);
const REQUEST = {
  putPiece: z.object({ name: shardNameSchema, size: sizeSchema, offset: sizeSchema, replacement: z.boolean() }),
  getRest: z.object({ name: shardNameSchema, offset: sizeSchema }),
};
const ANSWER = {
  putPiece: z.object({ filled: sizeSchema, info: infoSchema.optional() }),
  fragments: z.array(z.object({ name: shardNameSchema, filled: sizeSchema })),
};

/** The bytes from `start` to `end` of parts that lie side by side. */
function sliceOf(parts: readonly Uint8Array[], start: number, end: number): Uint8Array[] {
  const slices: Uint8Array[] = [];
  let at = 0;
  for (const part of parts) {
    slices.push(part.subarray(Math.max(0, start - at), Math.max(0, end - at)));
    at += part.length;
  }
  return slices.filter(({ length }) => length > 0);
}

interface Shard {
  name: ShardName;
  parts: Uint8Array[];
  size: number;
  replacement: boolean;
}

/** Sends the shards of one session. */
class PieceSender {
  readonly #window: SendWindow;
  readonly #shards = new Semaphore(SHARDS_AT_ONCE);
  readonly #lanes = new WeakMap<object, Semaphore>();
  /** How much the holder has of each shard that is not finished. It is asked once, and then known from its answers. */
  #filled: Promise<Map<ShardName, number>> | undefined;

  constructor(
    private readonly channel: Channel,
    clock: Clock,
  ) {
    this.#window = new SendWindow(clock);
  }

  put(shard: Shard, options: SendOptions, outer: AbortSignal): Promise<HolderInfo> {
    return withController([outer, this.channel.closed], async ({ signal }) => {
      for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
        const info = await this.#sendRest(shard, options, signal);
        if (info) return info;
      }
      throw new Refusal('failed', 'It does not keep the pieces of a shard.');
    });
  }

  /** Undefined if the holder turns out to have less than was thought. */
  async #sendRest(shard: Shard, options: SendOptions, signal: AbortSignal): Promise<HolderInfo | undefined> {
    const { lane = this, onSent } = options;
    const { name, size } = shard;
    const answers = new TaskGroup();
    let info: HolderInfo | undefined;
    const sendPieces = async (): Promise<void> => {
      const filled = await this.#fragmentsAtHolder();
      let offset = Math.min(filled.get(name) ?? 0, size - 1);
      onSent?.(offset, true);
      while (offset < size) {
        await answers.below(Infinity);
        const turn = await this.#window.take(size - offset, signal);
        const answer = this.#sendPiece(shard, offset, turn.bytes, signal);
        offset += turn.bytes;
        const onAnswer = (piece: z.infer<typeof ANSWER.putPiece>): void => {
          turn.end(piece.info ? 'stored' : 'received');
          info ??= piece.info;
          if (info) filled.delete(name);
          else filled.set(name, piece.filled);
          onSent?.(info ? size : Math.min(size, piece.filled));
        };
        const onFailure = (error: unknown): never => {
          turn.end('failed');
          throw error;
        };
        answers.add(answer.then(onAnswer, onFailure));
      }
    };
    // One lane's shards go one after the other, so that each is whole as early as it can be.
    if (!this.#lanes.has(lane)) this.#lanes.set(lane, new Semaphore());
    try {
      await this.#lanes.get(lane)!.run(() => this.#shards.run(sendPieces, signal), signal);
    } finally {
      await answers.finish();
    }
    return info;
  }

  async #sendPiece(
    { name, parts, size, replacement }: Shard,
    offset: number,
    bytes: number,
    signal: AbortSignal,
  ): Promise<z.infer<typeof ANSWER.putPiece>> {
    const request = { value: { name, size, offset, replacement }, body: sliceOf(parts, offset, offset + bytes) };
    return fromValue(ANSWER.putPiece, await this.channel.request('putPiece', request, signal));
  }

  #fragmentsAtHolder(): Promise<Map<ShardName, number>> {
    this.#filled ??= this.channel
      .request('fragments', { value: {} }, this.channel.closed)
      .then((answer) => new Map(fromValue(ANSWER.fragments, answer).map(({ name, filled }) => [name, filled])))
      // Without the list, each shard is sent from its start.
      .catch(() => new Map<ShardName, number>());
    return this.#filled;
  }
}

async function getResuming(
  channel: Channel,
  fragments: PeerFragments,
  name: ShardName,
  signal: AbortSignal,
): Promise<Uint8Array | undefined> {
  const start = fragments.take(name);
  let broken = start;
  const joined = (rest: Uint8Array): Buffer => Buffer.concat([start!.bytes.subarray(0, start!.filled), rest]);
  const onBrokenOff: Payload['onBrokenOff'] = (rest) => {
    const filled = (start?.filled ?? 0) + rest.filled;
    if (filled < LIMITS.bodyBytes) broken = start ? { bytes: joined(rest.bytes), filled } : rest;
  };
  try {
    const request = { value: { name, offset: start?.filled }, onBrokenOff };
    const rest = (await channel.request(start ? 'getRest' : 'get', request, signal)).body?.[0];
    return start && rest ? joined(rest) : rest;
  } catch (error) {
    if (broken && !(error instanceof Refusal)) fragments.keep(name, broken);
    throw error;
  }
}

/** A peer that has the feature. @param fetched What has come from it of shards that we asked for. */
export function resumingHolder(channel: Channel, fetched: PeerFragments, clock: Clock): Holder {
  const plain = remoteHolder(channel);
  const sender = new PieceSender(channel, clock);
  return {
    ...plain,
    put(name, parts, replacement, signal, options = {}) {
      const size = sum(parts, ({ length }) => length);
      if (size <= SMALLEST_PIECE_BYTES) return plain.put(name, parts, replacement, signal, options);
      return sender.put({ name, parts, size, replacement }, options, signal);
    },
    get: (name, signal) => getResuming(channel, fetched, name, signal),
  };
}

/** Adds a piece to its fragment. The last one has the shard checked and stored, as if it had come whole. */
async function takePiece(
  holder: Holder,
  fragments: PeerFragments,
  request: Payload,
  signal: AbortSignal,
): Promise<z.infer<typeof ANSWER.putPiece>> {
  const { name, size, offset, replacement } = check(REQUEST.putPiece, request.value, 'The request');
  const piece = request.body?.[0] ?? new Uint8Array();
  const end = offset + piece.length;
  if (piece.length === 0 || end > size) throw new Refusal('invalid', 'The piece does not fit its shard.');
  const known = fragments.take(name);
  const fragment = known?.bytes.length === size ? known : undefined;
  if (offset > (fragment?.filled ?? 0)) {
    if (fragment) fragments.keep(name, fragment);
    return { filled: fragment?.filled ?? 0 };
  }
  let shard = piece;
  if (piece.length < size) {
    const bytes = fragment?.bytes ?? Buffer.allocUnsafeSlow(size);
    bytes.set(piece, offset);
    discard(piece);
    shard = bytes;
    if (end < size) fragments.keep(name, { bytes, filled: end });
  }
  if (end < size) return { filled: end };
  const info = await holder.put(name, [shard], replacement, signal);
  discard(shard);
  return { filled: size, info };
}

/** Answers any request from the owner of `holder`. @param received What has come from it of shards that it is sending. */
export async function serveResuming(
  holder: Holder,
  received: PeerFragments,
  op: string,
  request: Payload,
  signal: AbortSignal,
): Promise<Payload> {
  switch (op) {
    case 'putPiece':
      return { value: await takePiece(holder, received, request, signal) };
    case 'fragments':
      return { value: received.list() };
    case 'getRest': {
      const { name, offset } = check(REQUEST.getRest, request.value, 'The request');
      const shard = await holder.get(name, signal);
      return { body: shard && [shard.subarray(offset)], discardBody: true };
    }
    default:
      return serveHolder(holder, op, request, signal);
  }
}
