import type { Paths } from '../config/paths.js';
import type { PassphraseSource } from '../crypto/key-file.js';
import { NodeInUse } from '../node/node-lock.js';
import { DibsNode } from '../node/node.js';
import { startTransport, systemEnvironment } from '../node/system.js';
import { type Client, localClient } from './api.js';
import { serveControl } from './server.js';
import type { SocketCaller } from './socket.js';

export interface OpenedNode<Who extends SocketCaller> {
  client: Client<Who>;
  /** Waits for the calls of other commands, unless `now`. */
  close(now: boolean): Promise<void>;
}

interface OpenOptions<Who> {
  caller: Who;
  passphrase: PassphraseSource;
  /** Meanwhile answer other commands on the socket, which would otherwise wait. */
  serves: boolean;
}

/** Opens the node for one command. Undefined if another process has it. */
export async function openForCommand<Who extends SocketCaller>(
  paths: Paths,
  { caller, passphrase, serves }: OpenOptions<Who>,
): Promise<OpenedNode<Who> | undefined> {
  const env = systemEnvironment(paths);
  const node = await DibsNode.open({ paths, env, startTransport, passphrase }).catch((error: unknown) => {
    if (!(error instanceof NodeInUse)) throw error;
  });
  if (!node) return undefined;
  const stopServing = serves ? await serveControl({ node }) : undefined;
  return {
    client: localClient({ node }, caller),
    async close(now) {
      if (now) node.interrupt();
      await stopServing?.();
      await node.close();
      await env.workers.stop();
    },
  };
}
