import crypto from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { Flusher } from '../../src/backup/restore/flusher.js';
import { steadyWebCrypto } from './steady-webcrypto.js';

/** The files that are backed up are dated before this, in seconds, and no other file is. */
export const SOURCE_TIMES_END = 1e9;
const NO_ACCOUNT = 54_321n;

/** Replaces properties, and returns a function that puts them back. */
export function patch(target, replacements) {
  const before = Object.keys(replacements).map((key) => [key, Object.getOwnPropertyDescriptor(target, key)]);
  for (const [key, value] of Object.entries(replacements))
    Object.defineProperty(target, key, { value, configurable: true, writable: true, enumerable: true });
  return () => {
    for (const [key, descriptor] of before) {
      if (descriptor) Object.defineProperty(target, key, descriptor);
      else delete target[key];
    }
  };
}

/** A listing stores ctime, inode and owner, which the system chooses. Here they follow from the mtime. */
const withSteadyStamps =
  (stat) =>
  (...args) => {
    const stats = stat(...args);
    if (!(stats?.mtimeNs < SOURCE_TIMES_END * 1e9)) return stats;
    const ino = stats.isFile() ? stats.mtimeMs : 1n;
    return Object.assign(stats, { ctimeNs: stats.mtimeNs, ino, uid: NO_ACCOUNT, gid: NO_ACCOUNT });
  };

/** Runs `work` with all that a node takes from the process, and not from its `Environment`, made repeatable. */
export async function inSteadyProcess(random, work) {
  const atOnce =
    (name) =>
    async (...args) =>
      fs[`${name}Sync`](...args);
  const each = (names, make) => Object.fromEntries(names.map((name) => [name, make(name)]));
  const zone = process.env.TZ;
  const undo = [
    patch(crypto, { randomBytes: random.bytes }),
    patch(globalThis.crypto, { getRandomValues: (array) => (array.set(random.bytes(array.length)), array) }),
    patch(globalThis.crypto.subtle, steadyWebCrypto(random)),
    patch(os, { hostname: () => 'simulated' }),
    patch(globalThis, { setImmediate: queueMicrotask }),
    patch(
      fs,
      each(['statSync', 'lstatSync', 'fstatSync'], (name) => withSteadyStamps(fs[name])),
    ),
    patch(fs.promises, each(['realpath', 'mkdir', 'chmod'], atOnce)),
    // Release 0.1.0 looks at a new folder holder past its `Disk`.
    patch(fs.promises, {
      stat: async (path, ...rest) => fs.statSync(String(path).startsWith('/media/') ? '/' : path, ...rest),
    }),
    // It would sync the real disk, from another thread.
    patch(Flusher.prototype, { finish: async () => undefined }),
  ];
  process.env.TZ = 'UTC';
  syncBuiltinESMExports();
  try {
    return await work();
  } finally {
    for (const putBack of undo) putBack();
    if (zone === undefined) delete process.env.TZ;
    else process.env.TZ = zone;
    syncBuiltinESMExports();
  }
}
