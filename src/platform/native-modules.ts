import { createRequire } from 'node:module';
import { codeOf, DibsError, reasonOf } from '../base/errors.js';
import { listed, shellWord } from '../base/text.js';

/** By package: what to load in order to load its native code. */
const NATIVE = {
  '@ronomon/reed-solomon': '@ronomon/reed-solomon',
  'zstd-napi': 'zstd-napi/binding.js',
  'classic-level': 'level',
  ...(process.platform === 'linux' && { koffi: 'koffi' }),
};

/** Loads every native module. @throws DibsError that names those that fail, and says how to build them. */
export function checkNativeModules(): void {
  const require = createRequire(import.meta.url);
  const broken = Object.entries(NATIVE).flatMap(([name, entry]) => {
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
  const [modules, were] = names.length > 1 ? ['modules', 'were'] : ['module', 'was'];
  // The modules lie inside a global install, and beside dibs in a project that depends on it.
  const project = require.resolve('commander').replace(/^(.*)\/node_modules\/.*$/s, '$1');
  throw new DibsError(
    `The native ${modules} ${listed(names)} did not build, or ${were} built for another system (${reasonOf(cause).split('\n')[0]}).\n` +
      `Install a C and C++ compiler, make and python3, then run: cd ${shellWord(project)} && npm rebuild --ignore-scripts=false ${names.join(' ')}`,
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
