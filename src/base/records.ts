import { decode, encode } from 'cborg';
import { z } from 'zod';
import { asBuffer } from './bytes.js';
import { FormatError, reasonOf } from './errors.js';

export const FORMAT_VERSION = 1;

/** Data written by a later dibs. It is left alone, never treated as damage. */
export class NewerFormat extends FormatError {
  constructor(what: string, version: number) {
    super(`${what} has format version ${version}, and this dibs reads up to ${FORMAT_VERSION}. Upgrade dibs.`);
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

export function check<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const issue = result.error.issues[0]!;
  throw new FormatError(`${what} is damaged: ${[issue.path.join('.'), issue.message].filter(Boolean).join(': ')}.`);
}

export function encodeCbor(value: unknown): Buffer {
  return asBuffer(encode(value, { ignoreUndefinedProperties: true }));
}

export function decodeCbor<T>(schema: z.ZodType<T>, bytes: Uint8Array, what: string): T {
  let value: unknown;
  try {
    value = decode(bytes, { rejectDuplicateMapKeys: true, allowIndefinite: false });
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
