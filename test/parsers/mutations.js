import fc from 'fast-check';

const BYTES = [0, 1, 2, 0x1b, 0x5b, 0x7f, 0x80, 0x9b, 0xbb, 0xc0, 0xe0, 0xfb, 0xff];
const NUMBERS = [
  0,
  1,
  -1,
  2,
  7,
  0.5,
  24,
  25,
  255,
  65_536,
  2 ** 31,
  2 ** 32,
  2 ** 53 - 1,
  2 ** 53,
  1e300,
  NaN,
  -Infinity,
];
const TEXTS = ['', ' ', '\0', '..', '/', '\u202e', '\ud800', '__proto__', 'constructor', '[::1', 'é'.repeat(300)];

/** Even where fast-check prefers small numbers, every place must get its turn. */
const place = fc.noBias(fc.nat(2 ** 30));
const some = (edit) => fc.oneof(fc.tuple(edit), fc.array(edit, { maxLength: 4 }));

const spliced = (bytes, at, count, ...inserted) =>
  Buffer.concat([bytes.subarray(0, at), ...inserted, bytes.subarray(at + count)]);

const BYTE_EDITS = [
  (bytes, at, number) => spliced(bytes, at, 1, Buffer.of(bytes[at] ^ (1 << (number % 8)))),
  (bytes, at, number) => spliced(bytes, at, 1, Buffer.of(number)),
  (bytes, at, number) => spliced(bytes, at, 1, Buffer.of(BYTES[number % BYTES.length])),
  (bytes, at, number) => spliced(bytes, at, 4, Buffer.alloc(4, number % 2 ? 0xff : 0)),
  (bytes, at, number) => spliced(bytes, at, 0, Buffer.of(number)),
  (bytes, at, number) => spliced(bytes, at, 1 + (number % 40)),
  (bytes, at, number) => spliced(bytes, at, 0, bytes.subarray(number % (bytes.length + 1)).subarray(0, 40)),
  (bytes, at) => bytes.subarray(0, at),
];
const byteEdit = fc.tuple(fc.nat(BYTE_EDITS.length - 1), place, place);
const editBytes = (bytes, [kind, at, number]) => BYTE_EDITS[kind](Buffer.from(bytes), at % (bytes.length || 1), number);

/** One of the samples, with a few bytes flipped, set, added, dropped or repeated. */
export const mutatedBytes = (...samples) =>
  fc.tuple(fc.constantFrom(...samples), some(byteEdit)).map(([sample, edits]) => edits.reduce(editBytes, sample));

const isBranch = (value) => typeof value === 'object' && value !== null && !(value instanceof Uint8Array);
const pathsIn = (value) => [
  [],
  ...Object.keys(isBranch(value) ? value : {}).flatMap((key) => pathsIn(value[key]).map((path) => [key, ...path])),
];

/** A copy with `change` applied at the path. A change to undefined removes the field. */
function changed(value, [key, ...path], change) {
  if (key === undefined) return change(value);
  const entries = Object.entries(value)
    .map(([each, inner]) => [each, each === key ? changed(inner, path, change) : inner])
    .filter(([, inner]) => inner !== undefined);
  return Array.isArray(value) ? entries.map(([, inner]) => inner) : Object.fromEntries(entries);
}

const stranger = fc.oneof(
  fc.constantFrom(...NUMBERS),
  fc.constantFrom(...TEXTS),
  fc.constantFrom(undefined, null, true, false, [], {}, [[]], [null], Buffer.alloc(0), Buffer.alloc(32)),
  fc.jsonValue({ maxDepth: 2 }),
);

/** Another value of the same type, which gets further than one of any type does. */
function varied(value, edit, other) {
  const [, at, number] = edit;
  if (value instanceof Uint8Array) return editBytes(value, edit);
  if (typeof value === 'string')
    return at % 2 ? TEXTS[number % TEXTS.length] : String(editBytes(Buffer.from(value), edit));
  if (typeof value === 'number') return at % 2 ? NUMBERS[number % NUMBERS.length] : value + (number % 5) - 2;
  if (Array.isArray(value)) return [...value, ...(at % 2 ? value : [other ?? null])];
  return isBranch(value) ? { ...value, [TEXTS[number % TEXTS.length]]: other ?? null } : !value;
}

function editValue(value, [at, keepsType, edit, other]) {
  const paths = pathsIn(value);
  return changed(value, paths[at % paths.length], (old) => (keepsType ? varied(old, edit, other) : other)) ?? null;
}

/** One of the samples with a few of its fields changed, at any depth. Checksums and signatures are made afterwards. */
export const mutatedValue = (...samples) =>
  fc
    .tuple(fc.constantFrom(...samples), some(fc.tuple(place, fc.boolean(), byteEdit, stranger)))
    .map(([sample, edits]) => edits.reduce(editValue, sample));

/** One of the samples with a few of its words and marks dropped, or replaced or joined by others. */
export function mutatedText(samples, words) {
  const split = (text) => text.match(/\w+|[^]/g);
  const word = fc.oneof(fc.constantFrom(...words), fc.constantFrom(...new Set(samples.flatMap(split)), ''));
  return fc
    .tuple(fc.constantFrom(...samples), some(fc.tuple(place, fc.nat(2), word)))
    .map(([sample, edits]) =>
      edits
        .reduce(
          (parts, [at, count, inserted]) => parts.toSpliced(at % (parts.length + 1), count, inserted),
          split(sample),
        )
        .join(''),
    );
}
