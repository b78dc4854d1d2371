import { isProtected } from '../crypto/key-file.js';
import { type Status, statusOf } from '../status/status.js';
import { operation } from './operation.js';
import { flag } from './params.js';
import { refreshStatus, refreshUnlessDaemon } from './work/refresh-status.js';

/** Whether the backup is safe, and what needs the user. It is done even when the answer is no. */
export const status = operation({
  callers: ['command', 'dashboard', 'library'],
  params: {
    /** Ask the holders now, even if a daemon runs. Between its audits, it does not learn of a disk that was emptied. */
    fresh: flag,
  },
  async run(context, { fresh }, call): Promise<Status> {
    await (fresh ? refreshStatus(context, call) : refreshUnlessDaemon(context, call));
    return statusOf(context.node, context.daemon?.facts());
  },
});

/** Says which process has the node open, and how peers know the node. */
export const hello = operation({
  callers: ['command', 'library'],
  params: {},
  run({ node, daemon }): Promise<{
    daemon: boolean;
    pid: number;
    addresses: string[];
    keyIsProtected: boolean;
    publicKey: string;
  }> {
    const publicKey = node.identity.key.toPublic().armor();
    return Promise.resolve({
      daemon: !!daemon,
      pid: process.pid,
      addresses: node.addresses,
      keyIsProtected: isProtected(node.key.stored),
      publicKey,
    });
  },
});

/** Has the daemon stop once it has answered. */
export const stop = operation({
  callers: ['command'],
  params: {},
  run({ daemon }): Promise<void> {
    daemon?.stop();
    return Promise.resolve();
  },
});

/** Reads config.toml again. With a `problem`, the last good config stays in use. */
export const reloadConfig = operation({
  callers: ['command', 'dashboard'],
  params: {},
  async run({ node }): Promise<{ problem?: string }> {
    await node.reloadConfig();
    return { problem: node.configProblem };
  },
});
