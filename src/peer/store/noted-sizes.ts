import { join } from 'node:path';
import { z } from 'zod';
import { type Disk, listFinished } from '../../base/disk.js';
import { countSchema } from '../../base/records.js';
import { readJson, writeJson } from '../../base/state-file.js';

const FILE = 'sizes.json';
const fileSchema = z.object({ subfolders: z.record(z.string(), z.object({ digest: z.string(), bytes: countSchema })) });

/** For each subfolder: the digest of the names in it, and the size of those shards together. */
export type Sizes = z.infer<typeof fileSchema>['subfolders'];

/**
 * Saves a holder from measuring every shard each time that it starts. A shard's name fixes its size, so a figure holds for as
 * long as its subfolder has the same names. The file may be missing, old or damaged: that costs only time.
 */
export class NotedSizes {
  #sizes: Sizes | undefined;

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
  ) {}

  async load(): Promise<void> {
    if (this.#sizes) return;
    await listFinished(this.disk, this.folder);
    this.#sizes =
      (await readJson(this.disk, join(this.folder, FILE), fileSchema).catch(() => undefined))?.subfolders ?? {};
  }

  bytesOf(subfolder: string, digest: string): number | undefined {
    const noted = this.#sizes?.[subfolder];
    return noted?.digest === digest ? noted.bytes : undefined;
  }

  /** A disk that is full or read-only goes without, and is not tried again until more has changed. */
  async save(sizes: Sizes): Promise<void> {
    this.#sizes = sizes;
    await writeJson(this.disk, join(this.folder, FILE), { subfolders: sizes }).catch(() => undefined);
  }

  /** For when a shard turns out to have another size than its name says. */
  async discard(): Promise<void> {
    if (Object.keys(this.#sizes ?? {}).length === 0) return;
    this.#sizes = {};
    await this.disk.remove(join(this.folder, FILE));
    await this.disk.syncFolder(this.folder);
  }
}
