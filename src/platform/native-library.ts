import { createRequire } from 'node:module';
import { constants } from 'node:os';
import type Koffi from 'koffi';

type NativeFunction = (...args: unknown[]) => number | bigint;

let loaded: typeof Koffi | undefined;

export const koffi = (): typeof Koffi => (loaded ??= createRequire(import.meta.url)('koffi') as typeof Koffi);

/**
 * Gives the functions of a library of the system by their names. Nothing is loaded until one is asked for.
 * @param file Null for the C library.
 */
export function functionsOf<Name extends string>(
  file: string | null,
  signatures: Record<Name, string>,
): (name: Name) => NativeFunction {
  let library: ReturnType<typeof Koffi.load> | undefined;
  const functions: Partial<Record<Name, NativeFunction>> = {};
  return (name) => (functions[name] ??= (library ??= koffi().load(file)).func(signatures[name]));
}

/** An error with a `code`, as `fs` makes them. */
export function failureOf(name: string, errno = koffi().errno()): NodeJS.ErrnoException {
  const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0];
  return Object.assign(new Error(`${name} failed with ${code ?? errno}`), { code, errno });
}

export const cString = (text: string | Buffer): Buffer =>
  typeof text === 'string' ? Buffer.from(`${text}\0`) : Buffer.concat([text, Buffer.of(0)]);
