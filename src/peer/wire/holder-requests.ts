import { z } from 'zod';
import type { ShardName } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { bytesSchema, check, countSchema, decodeCbor, encodeCbor, hexSchema } from '../../base/records.js';
import { SHARD_NAME } from '../../erasure/shard.js';
import { discard } from '../../platform/memory.js';
import { type Holder, Refusal, rootRefSchema } from '../holder.js';
import type { Channel, Payload } from './channel.js';

/** The feature of a holder that answers `digests`, and can list some prefixes alone. */
export const DIGESTS = 'digests';

export const shardNameSchema = z.string().regex(SHARD_NAME) as unknown as z.ZodType<ShardName>;
const name = shardNameSchema;
const names = z.array(name).max(LIMITS.namesInRequest);
const page = z.array(name).max(LIMITS.namesInPage);
const rootId = hexSchema(32);
const challenge = z.object({ name, leaves: z.array(countSchema.max(2 ** 16)).max(LIMITS.challengesInRequest) });

const REQUEST = {
  put: z.object({ name, replacement: z.boolean() }),
  get: z.object({ name }),
  names: z.object({ names }),
  digests: z.object({ readsDisk: z.boolean() }),
  list: z.object({
    after: name.optional(),
    unless: hexSchema(64).optional(),
    prefixes: z.array(hexSchema(2)).max(256).optional(),
  }),
  prove: z.object({ challenges: z.array(challenge).max(LIMITS.challengesInRequest) }),
  delete: z.object({ names, root: rootId }),
  putRoot: z.object({ replaces: rootId.optional() }),
  getRoot: z.object({ id: rootId }),
  listRoots: z.object({ count: countSchema }),
};

export const infoSchema = z.object({
  quotaBytes: countSchema,
  usedBytes: countSchema,
  roomBytes: countSchema,
  replacementRoomBytes: countSchema,
  deleteDelayMs: countSchema,
});

const ANSWER = {
  headers: z.array(bytesSchema.nullable()),
  digests: z.record(hexSchema(2), z.string()),
  list: z.object({ digest: z.string(), live: page, deleted: page, rotten: page, next: name.optional() }),
  prove: z.array(
    z
      .object({ header: bytesSchema, leaves: z.array(z.object({ leaf: bytesSchema, path: z.array(bytesSchema) })) })
      .nullable(),
  ),
  listRoots: z.array(rootRefSchema.extend({ ageMs: z.number() })),
};

function parse<T>(read: () => T): T {
  try {
    return read();
  } catch {
    throw new Refusal('failed', 'Its answer makes no sense.');
  }
}

export const fromValue = <T>(schema: z.ZodType<T>, { value }: Payload): T =>
  parse(() => check(schema, value, 'The answer'));
const fromBody = <T>(schema: z.ZodType<T>, { body }: Payload): T =>
  parse(() => decodeCbor(schema, body![0]!, 'The answer'));

/** A peer at the other end of a session. Answers that may be long travel as a CBOR body. */
export function remoteHolder(channel: Channel): Holder {
  const ask = (op: string, value: object, signal: AbortSignal, body?: Uint8Array[]): Promise<Payload> =>
    channel.request(op, { value, body }, signal);
  return {
    lastHeard: () => channel.heardAt,
    info: async (signal) => fromValue(infoSchema, await ask('info', {}, signal)),
    put: async (name, body, replacement, signal, { onSent } = {}) =>
      fromValue(infoSchema, await channel.request('put', { value: { name, replacement }, body, onSent }, signal)),
    get: async (name, signal) => (await ask('get', { name }, signal)).body?.[0],
    headers: async (names, signal) => fromBody(ANSWER.headers, await ask('headers', { names }, signal)),
    list: async (query, signal) => fromBody(ANSWER.list, await ask('list', query, signal)),
    prove: async (challenges, signal) => fromBody(ANSWER.prove, await ask('prove', { challenges }, signal)),
    delete: async (names, root, signal) => void (await ask('delete', { names, root }, signal)),
    undelete: async (names, signal) => void (await ask('undelete', { names }, signal)),
    putRoot: async (root, replaces, signal) => void (await ask('putRoot', { replaces }, signal, [root])),
    getRoot: async (id, signal) => (await ask('getRoot', { id }, signal)).body?.[0],
    listRoots: async (count, signal) => fromBody(ANSWER.listRoots, await ask('listRoots', { count }, signal)),
  };
}

/** The same peer, if its hello lists the feature `digests`. */
export function withDigests(holder: Holder, channel: Channel): Holder {
  return {
    ...holder,
    digests: async (readsDisk, signal) =>
      fromBody(ANSWER.digests, await channel.request('digests', { value: { readsDisk } }, signal)),
  };
}

/** Answers one request from the owner of `holder`. No request names an owner, so none can reach another's shards. */
export async function serveHolder(holder: Holder, op: string, request: Payload, signal: AbortSignal): Promise<Payload> {
  const read = <T>(schema: z.ZodType<T>): T => check(schema, request.value, 'The request');
  const bytes = request.body?.[0] ?? new Uint8Array();
  const rawBody = (found: Uint8Array | undefined): Payload => ({ body: found && [found] });
  const cborBody = (value: unknown): Payload => ({ body: [encodeCbor(value)] });
  switch (op) {
    case 'info':
      return { value: await holder.info(signal) };
    case 'put': {
      const { name, replacement } = read(REQUEST.put);
      const value = await holder.put(name, [bytes], replacement, signal);
      discard(bytes);
      return { value };
    }
    case 'get':
      return { ...rawBody(await holder.get(read(REQUEST.get).name, signal)), discardBody: true };
    case 'headers':
      return cborBody(await holder.headers(read(REQUEST.names).names, signal));
    case 'digests':
      if (!holder.digests) break;
      return cborBody(await holder.digests(read(REQUEST.digests).readsDisk, signal));
    case 'list':
      return cborBody(await holder.list(read(REQUEST.list), signal));
    case 'prove':
      return cborBody(await holder.prove(read(REQUEST.prove).challenges, signal));
    case 'delete': {
      const { names, root } = read(REQUEST.delete);
      await holder.delete(names, root, signal);
      return {};
    }
    case 'undelete':
      await holder.undelete(read(REQUEST.names).names, signal);
      return {};
    case 'putRoot':
      await holder.putRoot(bytes, read(REQUEST.putRoot).replaces, signal);
      return {};
    case 'getRoot':
      return rawBody(await holder.getRoot(read(REQUEST.getRoot).id, signal));
    case 'listRoots':
      return cborBody(await holder.listRoots(read(REQUEST.listRoots).count, signal));
  }
  throw new Refusal('unknown', 'It does not know that request.');
}
