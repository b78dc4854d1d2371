import { decode, encode, type Token, Tokenizer, Type } from 'cborg';
import { z } from 'zod';
import { asBuffer } from './bytes.js';
import { FormatError, reasonOf } from './errors.js';

export const FORMAT_VERSION = 1;

/** One byte of CBOR can decode to a hundred bytes of memory, so limiting the size of the input is not enough. */
export const CBOR_LIMITS = { items: 2 ** 18, depth: 32 } as const;

/** Data written by a later dibs. It is left alone, never treated as damage. */
export class NewerFormat extends FormatError {
  /** @param version Left out when the data has no version number, and only an unknown type shows that it is newer. */
  constructor(what: string, version?: number) {
    super(
      version === undefined
        ? `${what} comes from a newer dibs. Upgrade dibs.`
        : `${what} has format version ${version}, and this dibs reads up to ${FORMAT_VERSION}. Upgrade dibs.`,
    );
  }
}

export function checkVersion(version: unknown, what: string): void {
  if (typeof version === 'number' && version > FORMAT_VERSION) throw new NewerFormat(what, version);
  if (version !== FORMAT_VERSION) throw new FormatError(`${what} is damaged: it has no format version.`);
}

export const bytesSchema = z.custom<Uint8Array>((value) => value instanceof Uint8Array).transform(asBuffer);
export const countSchema = z.number().int().nonnegative();

export function hexSchema<T extends string = string>(digits: number): z.ZodType<T> {
  return z.string().regex(new RegExp(`^[0-9a-f]{${digits}}$`)) as unknown as z.ZodType<T>;
}

/**
 * Makes a schema keep the fields that it does not know, without changing its type. A record that is read and written
 * back would otherwise lose what a later dibs added to it.
 */
export function keepingUnknown<Schema extends z.ZodObject>(schema: Schema): Schema {
  return schema.loose() as z.ZodObject as Schema;
}

const FIRST_ISSUE_ONLY: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: true };

/** Stops at the first mistake: describing each of a million would take gigabytes. */
export function tryCheck<T>(schema: z.ZodType<T>, value: unknown): z.ZodSafeParseResult<T> {
  return schema.safeParse(value, FIRST_ISSUE_ONLY);
}

export function check<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = tryCheck(schema, value);
  if (result.success) return result.data;
  const issue = result.error.issues[0]!;
  throw new FormatError(`${what} is damaged: ${[issue.path.join('.'), issue.message].filter(Boolean).join(': ')}.`);
}

export function encodeCbor(value: unknown): Buffer {
  return asBuffer(encode(value, { ignoreUndefinedProperties: true }));
}

const DECODING = { rejectDuplicateMapKeys: true, allowIndefinite: false, allowBigInt: true };

/** Refuses a list or map that is too long or too deep as soon as its header is read, before it takes any memory. */
class BoundedTokenizer extends Tokenizer {
  #items = 1;
  /** For each open list or map, how many items are still to come. */
  readonly #open: number[] = [];

  override next(): Token {
    const token = super.next();
    const open = this.#open;
    while (open.at(-1) === 0) open.pop();
    if (open.length > 0) open[open.length - 1]!--;
    if (token.type !== Type.array && token.type !== Type.map) return token;
    const items = Number(token.value) * (token.type === Type.map ? 2 : 1);
    this.#items += items;
    if (this.#items > CBOR_LIMITS.items) throw new Error(`it has more than ${CBOR_LIMITS.items} items`);
    open.push(items);
    if (open.length > CBOR_LIMITS.depth) throw new Error(`it is nested more than ${CBOR_LIMITS.depth} deep`);
    return token;
  }
}

export function decodeCbor<T>(schema: z.ZodType<T>, bytes: Uint8Array, what: string): T {
  let value: unknown;
  try {
    // Given a Buffer, cborg would return byte strings as views of the input. Given a plain array, it copies them.
    const plain = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    value = decode(plain, { ...DECODING, tokenizer: new BoundedTokenizer(plain, DECODING) });
  } catch (cause) {
    throw new FormatError(`${what} is damaged: ${reasonOf(cause)}.`, { cause });
  }
  return check(schema, value, what);
}

/** A record is a CBOR map whose field `v` is the format version. Readers skip fields that they do not know. */
export function encodeRecord(fields: object): Buffer {
  return encodeCbor({ v: FORMAT_VERSION, ...fields });
}

export function checkRecord<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  checkVersion((value as { v?: unknown } | null)?.v, what);
  return check(schema, value, what);
}

const anything = z.unknown();

export function decodeRecord<T>(schema: z.ZodType<T>, bytes: Uint8Array, what: string): T {
  return checkRecord(schema, decodeCbor(anything, bytes, what), what);
}
