import { z } from 'zod';
import type { Disk } from '../../base/disk.js';
import { type Environment, environmentAt } from '../../base/environment.js';
import { FormatError, reasonOf } from '../../base/errors.js';
import { readJson, writeJson } from '../../base/state-file.js';
import { Refusal } from '../holder.js';

export interface HeldPaths {
  top: string;
  held: string;
  /** Says where `held/` led when it last had shards. It exists only if that was outside the state folder. */
  heldDisk: string;
}

const heldDiskSchema = z.object({ place: z.string() });

/**
 * The disk that has `held/`, which may be a link to another disk, or have one mounted on it. When that disk is absent,
 * the empty folder in its place must not pass for a holder that has lost everything.
 */
export class HeldDisk {
  /** Why the disk was last found to be absent. Undefined if it was there. */
  problem: string | undefined;
  #isOutside: Promise<boolean> | undefined;
  #isInside = false;
  #knownPlace: string | undefined;

  constructor(
    private readonly paths: HeldPaths,
    private readonly env: Environment,
  ) {}

  /** Until `check` has found `held/` inside the state folder, it may be on a disk that hangs. */
  readonly disk = new Proxy({} as Disk, {
    get: (_, method: keyof Disk) => {
      const { disk } = this.#isInside ? this.env : environmentAt(this.paths.held, this.env);
      return disk[method].bind(disk);
    },
  });

  /** @throws Refusal if the disk is absent. */
  async check(): Promise<void> {
    if (this.#isInside) return;
    let why: string | undefined;
    try {
      this.#isInside = !(await (this.#isOutside ??= this.#liesOutside()));
      why = this.#isInside ? undefined : await this.#whyAbsent();
    } catch (error) {
      this.#isOutside = undefined;
      why = reasonOf(error);
    }
    const { held, heldDisk } = this.paths;
    this.problem =
      why &&
      `Nothing is held for others, because ${held} cannot be used: ${why}. Mount the disk. If it has been replaced for good, remove ${heldDisk} and restart.`;
    if (why) throw new Refusal('absent', 'The disk on which it keeps shards is not there.');
  }

  async #liesOutside(): Promise<boolean> {
    const { top, held, heldDisk } = this.paths;
    const known = await readJson(this.env.disk, heldDisk, heldDiskSchema).catch((error: unknown) => {
      if (!(error instanceof FormatError)) throw error;
      return { place: 'unknown' };
    });
    this.#knownPlace = known?.place;
    const { disk } = this.env;
    if (known || (await disk.isLink(held))) return true;
    const place = await disk.placeOf(held);
    return place.folder !== undefined && place.fileSystem !== (await disk.placeOf(top)).fileSystem;
  }

  async #whyAbsent(): Promise<string | undefined> {
    const { held, heldDisk } = this.paths;
    const { fileSystem, folder } = await this.disk.placeOf(held);
    if (folder === undefined) return 'it leads nowhere';
    const place = `${fileSystem} ${folder}`;
    if (place === this.#knownPlace) return undefined;
    // Some disks get another name each time that they are mounted, so one that has anything on it is taken for the right one.
    if ((await this.disk.list(held)).every((name) => !/^[0-9a-f]{40}$/.test(name)))
      return this.#knownPlace === undefined ? undefined : 'it is empty, and is not the folder that had the shards';
    await writeJson(this.env.disk, heldDisk, { place });
    this.#knownPlace = place;
    return undefined;
  }
}
