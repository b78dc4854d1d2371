import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { chmod, readFile, rm, writeFile } from 'node:fs/promises';
import { connect, createServer, type Socket } from 'node:net';
import { basename, dirname } from 'node:path';
import { IS_WINDOWS } from '../base/system.js';
import { ownSid, setRights } from './windows/calls.js';

/** A way between two processes of one user, which is found by a path in a private folder. */
interface LocalSockets {
  /** The caller must be the only one that may serve this path. Resolves to what stops it taking calls. */
  serve(path: string, onCall: (socket: Socket) => void): Promise<() => void>;
  /** Rejects with ENOENT or ECONNREFUSED if nothing serves it. */
  call(path: string): Promise<Socket>;
}

const LONGEST_SOCKET_PATH = 100;

/** The system allows only about 100 bytes, so on Linux a longer path goes through a descriptor of its folder. */
function shortSocketPath(path: string): { path: string; close(): void } {
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH || process.platform !== 'linux')
    return { path, close: () => undefined };
  const fd = openSync(dirname(path), 'r');
  return { path: `/proc/self/fd/${fd}/${basename(path)}`, close: () => closeSync(fd) };
}

async function connected(address: string): Promise<Socket> {
  const socket = connect(address);
  await once(socket, 'connect');
  return socket;
}

const unixSockets: LocalSockets = {
  async serve(path, onCall) {
    // A process that was killed leaves its socket file behind.
    await rm(path, { force: true });
    const [route, server] = [shortSocketPath(path), createServer(onCall)];
    await once(server.listen(route.path), 'listening');
    await chmod(path, 0o600);
    return () => {
      server.close();
      route.close();
    };
  },
  async call(path) {
    const route = shortSocketPath(path);
    return connected(route.path).finally(() => route.close());
  },
};

const SECRET_BYTES = 16;
const refused = (): Error => Object.assign(new Error('No daemon serves the pipe'), { code: 'ECONNREFUSED' });

/**
 * Named pipes lie in one folder that all users share. So the pipe gets a random name, which is written at the path, and is
 * closed to others. Once a daemon has died, anybody can make a pipe of its name. The server therefore begins each call with
 * a secret that is written there too, and a caller says nothing until it has heard that.
 */
const namedPipes: LocalSockets = {
  async serve(path, onCall) {
    const [pipe, secret] = [`\\\\.\\pipe\\dibs-${randomBytes(16).toString('hex')}`, randomBytes(SECRET_BYTES)];
    const server = createServer();
    await once(server.listen(pipe), 'listening');
    // Setting the rights opens the pipe, and so is a call. It, and any that came before it, are hung up on.
    const hangUp = (socket: Socket): void => void socket.destroy();
    server.on('connection', hangUp);
    setRights(pipe, `D:P(A;;FA;;;${ownSid()})`);
    await once(server, 'connection');
    await rm(path, { force: true });
    server.off('connection', hangUp).on('connection', (socket) => {
      onCall(socket);
      socket.write(secret);
    });
    await writeFile(path, `${pipe} ${secret.toString('hex')}`);
    return () => void server.close();
  },
  async call(path) {
    const [pipe = '', secret] = (await readFile(path, 'latin1')).split(' ');
    if (!/^\\\\\.\\pipe\\dibs-[0-9a-f]{32}$/.test(pipe)) throw refused();
    const socket = await connected(pipe);
    const heard = await new Promise<Buffer | null>((resolve) => {
      const look = (): void => {
        const bytes = socket.read(SECRET_BYTES) as Buffer | null;
        if (!bytes) return;
        socket.off('readable', look);
        resolve(bytes);
      };
      for (const event of ['error', 'close']) socket.once(event, () => resolve(null));
      socket.on('readable', look);
    });
    if (heard && heard.toString('hex') === secret) return socket;
    socket.destroy();
    throw refused();
  },
};

export const localSockets: LocalSockets = IS_WINDOWS ? namedPipes : unixSockets;
