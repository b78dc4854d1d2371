import { join } from 'node:path';
import { z } from 'zod';
import { toHex } from '../../base/bytes.js';
import { type Environment, environmentAt } from '../../base/environment.js';
import { DibsError, reasonOf } from '../../base/errors.js';
import type { Fingerprint, HolderId } from '../../base/ids.js';
import { hexSchema } from '../../base/records.js';
import { readJson, writeJson } from '../../base/state-file.js';
import { abortable } from '../../base/waiting.js';
import { type Holder, Refusal, Unreachable } from '../holder.js';
import { ShardStore, type Terms } from './shard-store.js';

/** The file that tells a holder's folder from the empty mount point under it, and from another disk. */
const MARKER = 'holder.json';
const markerSchema = z.object({ id: hexSchema<HolderId>(32) });

/** The id of the holder that `path` is for this owner, if it is one and is plugged in. */
export async function folderIdAt(path: string, owner: Fingerprint, env: Environment): Promise<HolderId | undefined> {
  return (await readJson(environmentAt(path, env).disk, join(path, owner, MARKER), markerSchema))?.id;
}

/** Makes `path` a holder, unless it is one. Its parent must exist. */
export async function prepareFolder(path: string, owner: Fingerprint, env: Environment): Promise<HolderId> {
  try {
    const known = await folderIdAt(path, owner, env);
    if (known) return known;
    const id = toHex<HolderId>(env.random.bytes(16));
    const { disk } = environmentAt(path, env);
    await disk.makeFolder(path);
    await disk.makeFolder(join(path, owner));
    await writeJson(disk, join(path, owner, MARKER), { id });
    return id;
  } catch (cause) {
    throw new DibsError(`Cannot keep shards in ${path}: ${reasonOf(cause)}. Is the disk plugged in?`, { cause });
  }
}

/** A folder on a USB disk or a NAS. It is Unreachable whenever its marker is not there, before or after a request. */
export class FolderHolder {
  readonly store: ShardStore;
  readonly holder: Holder;
  /** When its marker was last found. */
  seenAt = -Infinity;

  constructor(
    private readonly folder: { id: HolderId; path: string; owner: Fingerprint },
    terms: () => Terms,
    private readonly env: Environment,
    private readonly onUnplugged: () => void,
  ) {
    const store = new ShardStore(join(folder.path, folder.owner), terms, environmentAt(folder.path, env));
    this.store = store;
    // A file operation cannot be cancelled, so an abort ends only the wait for it.
    const ask = <T>(signal: AbortSignal, request: () => Promise<T>): Promise<T> =>
      abortable(this.whilePluggedIn(request), signal);
    this.holder = {
      lastHeard: () => this.seenAt,
      info: (signal) => ask(signal, () => store.info()),
      put: (name, parts, replacement, signal) => ask(signal, () => store.put(name, parts, replacement)),
      get: (name, signal) => ask(signal, () => store.get(name)),
      headers: (names, signal) => ask(signal, () => store.headers(names)),
      digests: (readsDisk, signal) => ask(signal, () => store.digests(readsDisk)),
      list: (query, signal) => ask(signal, () => store.list(query)),
      prove: (challenges, signal) => ask(signal, () => store.prove(challenges)),
      delete: (names, root, signal) => ask(signal, () => store.delete(names, root)),
      undelete: (names, signal) => ask(signal, () => store.undelete(names)),
      putRoot: (root, replaces, signal) => ask(signal, () => store.putRoot(root, replaces)),
      getRoot: (id, signal) => ask(signal, () => store.getRoot(id)),
      listRoots: (count, signal) => ask(signal, () => store.listRoots(count)),
    };
  }

  get id(): HolderId {
    return this.folder.id;
  }

  async isPluggedIn(): Promise<boolean> {
    const { id, path, owner } = this.folder;
    return (await folderIdAt(path, owner, this.env).catch(() => undefined)) === id;
  }

  /**
   * Checks the marker before and after a request. A disk that was unplugged meanwhile would look empty, and its shards
   * would be taken for lost.
   */
  async whilePluggedIn<T>(request: () => Promise<T>): Promise<T> {
    await this.#checkPluggedIn();
    const answer = await request().catch(async (error: unknown) => {
      await this.#checkPluggedIn();
      throw error instanceof Refusal ? error : new Refusal('failed', reasonOf(error));
    });
    await this.#checkPluggedIn();
    return answer;
  }

  async #checkPluggedIn(): Promise<void> {
    if (!(await this.isPluggedIn())) {
      this.onUnplugged();
      throw new Unreachable(`${this.folder.path} is not plugged in.`);
    }
    this.seenAt = this.env.clock.now();
  }
}
