import { createCipheriv, createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemClock } from '../dist/base/clock.js';
import { pathsIn } from '../dist/config/paths.js';
import { localClient } from '../dist/control/api.js';
import { initNode } from '../dist/node/create-node.js';
import { DibsNode } from '../dist/node/node.js';
import { startTransport, systemEnvironment } from '../dist/node/system.js';

/** Bytes that do not compress, the same for the same seed. */
export function noise(length, seed) {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

export function filesBelow(folder) {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

/** Runs `work` on a new node whose holders are temporary folders, and whose date `skip` moves. */
export async function withFolderNode(holderCount, work) {
  const top = mkdtempSync(join(tmpdir(), 'dibs-bench-'));
  const paths = pathsIn(join(top, 'node'));
  const disks = join(top, 'disks');
  let skippedMs = 0;
  const env = { ...systemEnvironment(paths), clock: { ...systemClock, now: () => Date.now() + skippedMs } };
  let node;
  try {
    await initNode(paths, { name: 'bench', listen: 'none' }, env);
    node = await DibsNode.open({ paths, env, startTransport });
    const quiet = { signal: node.closing, progress() {}, notice() {} };
    const call = (method, params = {}) => localClient({ node })(method, params, quiet);
    mkdirSync(disks);
    for (let at = 1; at <= holderCount; at++) await call('peerAdd', { folder: join(disks, `disk${at}`) });
    return await work({ node, call, top, disks, watched: paths.watched, skip: (ms) => (skippedMs += ms) });
  } finally {
    await node?.close();
    await env.workers.stop();
    rmSync(top, { recursive: true, force: true });
  }
}
