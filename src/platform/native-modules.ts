import { createRequire } from 'node:module';
import { codeOf, DibsError, reasonOf } from '../base/errors.js';
import { listed, shellWord } from '../base/text.js';

const require = createRequire(import.meta.url);

/** By package: what to load in order to load its native code. These come ready built. */
const REQUIRED = { 'classic-level': 'level', koffi: 'koffi' };
/** These are compiled by an install that has a compiler. They only save time. */
const OPTIONAL = { '@ronomon/reed-solomon': '@ronomon/reed-solomon', 'zstd-napi': 'zstd-napi/binding.js' };

const optionalModules = new Map<string, unknown>();

/** Undefined if it is missing, was not built, or was built for another system. */
export function optionalModule<Binding>(name: keyof typeof OPTIONAL): Binding | undefined {
  if (!optionalModules.has(name)) {
    try {
      optionalModules.set(name, require(OPTIONAL[name]));
    } catch {
      optionalModules.set(name, undefined);
    }
  }
  return optionalModules.get(name) as Binding | undefined;
}

/** Loads the native modules that dibs cannot do without. @throws DibsError that names those that fail, and what to do. */
export function checkNativeModules(): void {
  const broken = Object.entries(REQUIRED).flatMap(([name, entry]) => {
    try {
      require(entry);
      return [];
    } catch (cause) {
      return [{ name, cause }];
    }
  });
  if (!broken[0]) return;
  const { cause } = broken[0];
  const names = broken.map(({ name }) => name);
  const [modules, lack] = names.length > 1 ? ['modules', 'lack'] : ['module', 'lacks'];
  // The modules lie inside a global install, and beside dibs in a project that depends on it.
  const project = require.resolve('commander').replace(/^(.*)[\\/]node_modules[\\/].*$/s, '$1');
  throw new DibsError(
    `The native ${modules} ${listed(names)} ${lack} a build for ${process.platform} on ${process.arch} (${reasonOf(cause).split('\n')[0]}).\n` +
      'If dibs was copied from another system, or installed with --omit=optional, install it again. Otherwise install a ' +
      `C++ compiler, make and python3, then run: cd ${shellWord(project)} && npm rebuild --ignore-scripts=false ${names.join(' ')}`,
    { cause },
  );
}

/**
 * Each native module reports a failure to load in its own way. If `error` is such a report, this returns the error of
 * `checkNativeModules`, which says what to do. Any other error is returned as it is.
 */
export function explainNativeFailure(error: unknown): unknown {
  if (codeOf(error) !== 'ERR_DLOPEN_FAILED' && !/\.node\b|native (build|koffi)/i.test(reasonOf(error))) return error;
  try {
    checkNativeModules();
    return error;
  } catch (explained) {
    return explained;
  }
}
