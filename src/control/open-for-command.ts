import type { Paths } from '../config/paths.js';
import type { PassphraseSource } from '../crypto/key-file.js';
import { NodeInUse } from '../node/node-lock.js';
import { DibsNode } from '../node/node.js';
import { startTransport, systemEnvironment } from '../node/system.js';
import { type Client, localClient } from './api.js';
import { serveControl } from './server.js';

export interface OpenedNode {
  client: Client;
  /** Waits for the calls of other commands, unless `now`. */
  close(now: boolean): Promise<void>;
}

/** Opens the node for one command. Undefined if another process has it. */
export async function openForCommand(
  paths: Paths,
  passphrase: PassphraseSource,
  serves: boolean,
): Promise<OpenedNode | undefined> {
  const env = systemEnvironment(paths);
  const node = await DibsNode.open({ paths, env, startTransport, passphrase }).catch((error: unknown) => {
    if (!(error instanceof NodeInUse)) throw error;
  });
  if (!node) return undefined;
  const stopServing = serves ? await serveControl({ node }) : undefined;
  return {
    client: localClient({ node }),
    async close(now) {
      if (now) node.interrupt();
      await stopServing?.();
      await node.close();
      await env.workers.stop();
    },
  };
}
