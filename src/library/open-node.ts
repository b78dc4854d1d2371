import { resolve } from 'node:path';
import { SECOND, systemClock } from '../base/clock.js';
import { asError, DibsError, Interrupted, UsageError } from '../base/errors.js';
import { Changes, newController, withController } from '../base/waiting.js';
import { defaultPaths, pathsIn } from '../config/paths.js';
import type { MethodFor, ParamsOf, ResultOf } from '../control/api.js';
import { type Call, callWith } from '../operations/call.js';
import { type Ending, ENDINGS } from '../operations/ending.js';
import { Connection } from './connection.js';
import type * as Api from './types.js';

/** How often to poll the status. A daemon answers from memory. Without one, each poll asks the holders. */
const CHECK_EVERY_MS = { daemon: SECOND, alone: 60 * SECOND };

type Listeners = { [Name in keyof Api.Events]: Set<(event: Api.Events[Name]) => void> };

/** The parts of a status whose change is worth a `status` event. */
const signatureOf = ({ verdict, protection, canLose, latestSnapshot, attention, peers }: Api.Status): string =>
  JSON.stringify([
    [protection, canLose, latestSnapshot],
    [verdict?.level, verdict?.reasons.map(({ code }) => code)],
    attention.map(({ code }) => code),
    peers.map(({ name, online }) => [name, online]),
  ]);

const isPath = (path: unknown): boolean => typeof path === 'string' && path !== '';

/** An empty list would otherwise stand for the watched folder, or for everything. */
function checkPaths(paths: string[] | undefined): void {
  if (paths !== undefined && !(Array.isArray(paths) && paths.length > 0 && paths.every(isPath)))
    throw new UsageError('"paths" must be a list of one or more paths, or be left out.');
}

/** The library's `Dibs`: it checks a program's arguments, makes the calls, and polls the status for listeners. */
class OpenNode implements Api.Dibs {
  readonly #listeners: Listeners = { progress: new Set(), notice: new Set(), status: new Set(), error: new Set() };
  readonly #closing = newController();
  readonly #calls = new Set<Promise<unknown>>();
  readonly #woken = new Changes();
  #isStale = false;
  #signature: string | undefined;
  #watching: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  constructor(private readonly connection: Connection) {}

  async backup({ paths, job, full, wait, signal }: Api.BackupOptions = {}): Promise<Api.BackupResult> {
    checkPaths(paths);
    const params = { paths: paths?.map((path) => resolve(path)), job, full: Boolean(full), wait: Boolean(wait) };
    return this.#askWithOutcome('backup', params, signal).finally(() => this.#checkSoon());
  }

  async restore({
    to,
    inPlace,
    snapshot,
    job,
    at,
    paths,
    replace,
    signal,
  }: Api.RestoreOptions): Promise<Api.RestoreResult> {
    checkPaths(paths);
    if (inPlace ? to !== undefined : !isPath(to))
      throw new UsageError('"to" must name the folder to restore into, unless "inPlace" is set.');

    if (at !== undefined && !(at instanceof Date && Number.isFinite(at.getTime())))
      throw new UsageError('"at" must be a valid Date.');
    const where = { snapshot: snapshot ?? undefined, job: job ?? undefined, at: at?.getTime(), cwd: process.cwd() };
    const target = to === undefined ? { inPlace: true } : { to: resolve(to) };
    return this.#askWithOutcome('restore', { ...where, ...target, patterns: paths, replace }, signal);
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
      this.#signature = undefined;
      this.#checkSoon();
      this.#watching ??= this.#watch();
    }
    return () => void this.#listeners[name].delete(listener);
  }

  close(): Promise<void> {
    this.#closing.abort(new Interrupted('The node was closed.'));
    this.#closed ??= Promise.allSettled([...this.#calls, this.#watching]).then(() => this.connection.close());
    return this.#closed;
  }

  async ask<M extends MethodFor<'library'>>(
    method: M,
    params: ParamsOf<M>,
    signal?: AbortSignal,
    ended?: Call['ended'],
  ): Promise<ResultOf<M>> {
    const asking = withController([this.#closing.signal, ...(signal ? [signal] : [])], (controller) => {
      const call = callWith({
        signal: controller.signal,
        progress: (progress) => this.#emit('progress', progress),
        notice: (message) => this.#emit('notice', message),
        ended,
      });
      return this.connection.ask(method, params, call);
    });
    this.#calls.add(asking);
    return asking.finally(() => this.#calls.delete(asking));
  }

  async #askWithOutcome<M extends 'backup' | 'restore'>(
    method: M,
    params: ParamsOf<M>,
    signal: AbortSignal | undefined,
  ): Promise<ResultOf<M> & { outcome: Api.Outcome }> {
    let ending: Ending = 'failed';
    const result = await this.ask(method, params, signal, (how) => (ending = how));
    return { ...result, outcome: ENDINGS[ending].outcome };
  }

  /** Listeners run apart from the caller, so that a listener that throws cannot break a backup half-way. */
  #emit<Name extends keyof Api.Events>(name: Name, event: Api.Events[Name]): void {
    for (const listener of this.#listeners[name]) queueMicrotask(() => listener(event));
  }

  #emitIfChanged(status: Api.Status): void {
    const signature = signatureOf(status);
    if (signature === this.#signature) return;
    this.#signature = signature;
    this.#emit('status', status);
  }

  #checkSoon(): void {
    this.#isStale = true;
    this.#woken.notify();
  }

  async #watch(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      this.#isStale = false;
      try {
        const status = this.#listeners.status.size > 0 ? await this.status() : undefined;
        if (status) this.#emitIfChanged(status);
      } catch (error) {
        this.#signature = undefined;
        if (!signal.aborted) this.#emit('error', asError(error));
      }
      const limit = { clock: systemClock, ms: CHECK_EVERY_MS[this.connection.hasNode ? 'alone' : 'daemon'] };
      await this.#woken.until(() => this.#isStale, { signal, limit }).catch(() => undefined);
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
