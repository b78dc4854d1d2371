import { resolve } from 'node:path';
import { REPLACE_MODES } from '../backup/restore/replace-modes.js';
import { SECOND, systemClock } from '../base/clock.js';
import { asError, DibsError, Interrupted, UsageError } from '../base/errors.js';
import { Changes, newController, withController } from '../base/waiting.js';
import { defaultPaths, pathsIn } from '../config/paths.js';
import type { Method, ParamsOf, ResultOf } from '../control/api.js';
import { Connection } from './connection.js';
import type * as Api from './types.js';

/** A daemon knows its status. Without one, each look asks the holders. */
const LOOK_EVERY_MS = { daemon: SECOND, alone: 60 * SECOND };

type Listeners = { [Name in keyof Api.Events]: Set<(event: Api.Events[Name]) => void> };

const gistOf = ({ protection, canLose, latestSnapshot, attention, peers }: Api.Status): string =>
  JSON.stringify([
    [protection, canLose, latestSnapshot],
    attention.map(({ code }) => code),
    peers.map(({ name, online }) => [name, online]),
  ]);

const isPath = (path: unknown): boolean => typeof path === 'string' && path !== '';

/** An empty list would otherwise stand for the watched folder, or for everything. */
function checkPaths(paths: string[] | undefined): void {
  if (paths !== undefined && !(Array.isArray(paths) && paths.length > 0 && paths.every(isPath)))
    throw new UsageError('"paths" must be a list of one or more paths, or be left out.');
}

class OpenNode implements Api.Dibs {
  readonly #listeners: Listeners = { progress: new Set(), notice: new Set(), status: new Set(), error: new Set() };
  readonly #closing = newController();
  readonly #calls = new Set<Promise<unknown>>();
  readonly #reasonsToLook = new Changes();
  #isStale = false;
  #gist: string | undefined;
  #watching: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  constructor(private readonly connection: Connection) {}

  async backup({ paths, job, full, wait, signal }: Api.BackupOptions = {}): Promise<Api.BackupResult> {
    checkPaths(paths);
    const params = { paths: paths?.map((path) => resolve(path)), job, full, wait };
    return this.ask('backup', params, signal).finally(() => this.#lookSoon());
  }

  async restore({ to, snapshot, job, at, paths, replace, signal }: Api.RestoreOptions): Promise<Api.RestoreResult> {
    checkPaths(paths);
    if (!isPath(to)) throw new UsageError('"to" must name the folder to restore into.');
    if (replace !== undefined && !REPLACE_MODES.includes(replace))
      throw new UsageError(`"replace" takes ${REPLACE_MODES.join(', ')}; not "${replace}".`);
    if (at !== undefined && !(at instanceof Date && Number.isFinite(at.getTime())))
      throw new UsageError('"at" must be a valid Date.');
    const where = { snapshot, job, at: at?.getTime(), cwd: process.cwd() };
    return this.ask('restore', { ...where, to: resolve(to), patterns: paths, replace }, signal);
  }

  snapshots({ signal }: Api.CallOptions = {}): Promise<Api.Snapshot[]> {
    return this.ask('snapshots', {}, signal);
  }

  status({ signal }: Api.CallOptions = {}): Promise<Api.Status> {
    return this.ask('status', {}, signal);
  }

  on<Name extends keyof Api.Events>(name: Name, listener: (event: Api.Events[Name]) => void): () => void {
    if (!Object.hasOwn(this.#listeners, name)) throw new UsageError(`There is no event "${name}".`);
    this.#listeners[name].add(listener);
    if (name === 'status') {
      this.#gist = undefined;
      this.#lookSoon();
      this.#watching ??= this.#watch();
    }
    return () => void this.#listeners[name].delete(listener);
  }

  close(): Promise<void> {
    this.#closing.abort(new Interrupted('The node was closed.'));
    return (this.#closed ??= Promise.allSettled([...this.#calls, this.#watching]).then(() => this.connection.close()));
  }

  async ask<M extends Method>(method: M, params: ParamsOf<M>, signal?: AbortSignal): Promise<ResultOf<M>> {
    const unexpected = (): never => {
      throw new DibsError(`The call ${method} has no stream.`);
    };
    const asking = withController([this.#closing.signal, ...(signal ? [signal] : [])], (controller) =>
      this.connection.ask(method, params, {
        signal: controller.signal,
        progress: (progress) => this.#emit('progress', progress),
        notice: (message) => this.#emit('notice', message),
        ...{ item: unexpected, write: unexpected, input: unexpected },
      }),
    );
    this.#calls.add(asking);
    return asking.finally(() => this.#calls.delete(asking));
  }

  /** Apart from the caller, so that a listener that throws cannot break a backup half-way. */
  #emit<Name extends keyof Api.Events>(name: Name, event: Api.Events[Name]): void {
    for (const listener of this.#listeners[name]) queueMicrotask(() => listener(event));
  }

  #lookSoon(): void {
    this.#isStale = true;
    this.#reasonsToLook.notify();
  }

  async #watch(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      this.#isStale = false;
      try {
        const status = this.#listeners.status.size > 0 ? await this.status() : undefined;
        if (status && this.#gist !== (this.#gist = gistOf(status))) this.#emit('status', status);
      } catch (error) {
        this.#gist = undefined;
        if (!signal.aborted) this.#emit('error', asError(error));
      }
      const limit = { clock: systemClock, ms: LOOK_EVERY_MS[this.connection.hasNode ? 'alone' : 'daemon'] };
      await this.#reasonsToLook.until(() => this.#isStale, { signal, limit }).catch(() => undefined);
    }
  }
}

export async function openNodeIn({ dir, passphrase }: Api.OpenOptions): Promise<Api.Dibs> {
  if (dir !== undefined && !isPath(dir)) throw new UsageError('"dir" must name the state folder, or be left out.');
  const askPassphrase = (what: string): Promise<string> =>
    passphrase === undefined
      ? Promise.reject(new DibsError(`A passphrase is needed for ${what}. Give it to openNode, or start the daemon.`))
      : Promise.resolve(passphrase);
  const node = new OpenNode(new Connection(dir === undefined ? defaultPaths() : pathsIn(dir), askPassphrase));
  await node.ask('hello', {});
  return node;
}
