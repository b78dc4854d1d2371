import { posix } from 'node:path';
import { ensure } from '../../base/collections.js';
import { DibsError, reasonOf } from '../../base/errors.js';
import { isWithin, joinRaw, type RawPath, textOf, upwardsFrom } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import { windowsFormOf } from '../../base/windows-path.js';
import { NO_OWNER } from '../../platform/accounts.js';
import { type Files, isLink } from '../../platform/file-calls.js';
import { mountPoints } from '../../platform/mount-table.js';
import { reachedBy } from '../browse/choose-entries.js';
import type { PathPattern } from '../browse/path-patterns.js';
import type { Machine, Top, TopFinder } from '../browse/tops.js';
import { hasSameSelection, type Snapshot, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import type { Layout, Placing } from './layout.js';

/** A top, and the real path that it goes back to. */
export interface Home extends Top {
  to: RawPath;
  /** Why nothing may be written there. */
  problem?: string;
  /** Its path is one of Windows and this is another system, or the other way round. No folder above it is made. */
  isOfOtherSystem?: boolean;
  /** A newer snapshot has the very same place. */
  isSuperseded?: boolean;
  /** Nothing in it is restored. Its disk may hang, so it is never asked, and `to` is as the snapshot has it. */
  isUntouched?: boolean;
}

/** Where it came from. A link of the same name may lead to other files by now, so that counts only if nothing was recorded. */
async function destinationOf({ asked, origin }: Top, files: Files): Promise<RawPath> {
  if (origin) return files.resolve(origin);
  const reached = await files.realPath(asked);
  if (reached) return reached;
  if (!isLink(await files.lstat(asked))) return files.resolve(asked);
  return files.resolve(posix.resolve(await files.resolve(posix.dirname(asked)), await files.readLink(asked)));
}

/** Files that belong on a disk that is not mounted would fill the one beneath, and be hidden once it is back. */
async function unlessMounted(disk: RawPath, files: Files): Promise<string | undefined> {
  if ((await files.stat(disk)) && (mountPoints().has(disk) || (await files.mountPointOf(disk)) === disk))
    return undefined;
  return `it was on a disk at ${textOf(disk)}, and none is mounted there; mount it, or restore with --to`;
}

/** A new machine may have other disks. There the user shows, by making the folder, that it is the right place. */
async function absentDiskOf(
  top: Top,
  to: RawPath,
  snapshot: Snapshot,
  machine: Machine,
  files: Files,
): Promise<string | undefined> {
  const disk = top.entry?.extras.disk?.toString('latin1');
  if (disk === undefined || !isWithin(to, disk) || isWithin(machine.home, disk)) return undefined;
  const isThere = to === disk ? !!(await files.names(to))?.length : !!(await files.lstat(to));
  return isThere && snapshot.seq <= machine.recoveredSeq ? undefined : unlessMounted(disk, files);
}

/** A link that has taken the place of a source may lead to files that were never backed up. */
async function linkInPlaceOf(
  { path, entry, asked, origin }: Top,
  { job }: Snapshot,
  files: Files,
): Promise<RawPath | undefined> {
  const mayBeLink = entry?.extras.followed ?? (job === WATCHED && path === WATCHED);
  const place = origin ?? (mayBeLink ? undefined : asked);
  return place !== undefined && isLink(await files.lstat(place)) ? place : undefined;
}

async function homeOf(top: Top, snapshot: Snapshot, machine: Machine, files: Files): Promise<Home> {
  const place = top.origin ?? top.asked;
  const isOfOtherSystem = IS_WINDOWS ? !windowsFormOf(place) : top.entry?.uid === NO_OWNER && !!windowsFormOf(place);
  if (isOfOtherSystem)
    return { ...top, to: place, isOfOtherSystem, problem: 'this kind of system has no such place; restore with --to' };
  try {
    const link = await linkInPlaceOf(top, snapshot, files);
    if (link) return { ...top, to: link, problem: 'a link has taken its place; remove that, or restore with --to' };
    const to = await destinationOf(top, files);
    return { ...top, to, problem: await absentDiskOf(top, to, snapshot, machine, files) };
  } catch (error) {
    return { ...top, to: place, problem: reasonOf(error) };
  }
}

/** Puts the files of several snapshots back where they came from. Where two have the same file, the first to come wins. */
export class InPlace {
  /** The paths, in their snapshots, of the streams that were met. They have no place on disk. */
  readonly streams = new Map<Snapshot, RawPath[]>();
  /** The real paths of the tops that something has been restored to. */
  readonly written = new Set<RawPath>();
  /** The tops that lie in another, or are the same as another. Only there can a path come twice. */
  readonly #shared = new Set<RawPath>();
  readonly #claimed = new Set<RawPath>();
  /** The folders above the tops. */
  readonly #ways = new Set<RawPath>();

  private constructor(
    readonly homes: Map<Snapshot, Home[]>,
    private readonly watchedFolder: RawPath,
    private readonly machine: Machine,
    private readonly files: Files,
  ) {
    const all = [...homes.values()].flat().flatMap(({ to, isOfOtherSystem }) => (isOfOtherSystem ? [] : to));
    const [distinct, seen] = [new Set(all), new Set<RawPath>()];
    for (const to of all) {
      const above = [...upwardsFrom(to)].slice(1).map((path) => path || '/');
      if (seen.has(to) || above.some((path) => distinct.has(path))) this.#shared.add(to);
      seen.add(to);
      for (const path of above) this.#ways.add(path);
    }
  }

  /**
   * @param choices The newest first. If they have no patterns, an older snapshot of the very same place is left out, since
   *   it would bring back files that were deleted on purpose. That is not so if it may have files that the newer one never took.
   */
  static async of(
    choices: { snapshot: Snapshot; patterns: PathPattern[] }[],
    finder: TopFinder,
    files: Files,
  ): Promise<InPlace> {
    const isWhole = choices.every(({ patterns }) => patterns.length === 0);
    const homes = new Map<Snapshot, Home[]>();
    const takers = new Map<RawPath, Snapshot[]>();
    for (const { snapshot, patterns } of choices) {
      const tops = await finder.topsOf(snapshot).catch((cause: unknown) => {
        if (!(cause instanceof DibsError)) throw cause;
        throw new DibsError(`Where snapshot ${snapshot.id.slice(0, 8)} came from cannot be read: ${cause.message}`, {
          cause,
        });
      });
      const own: Home[] = [];
      const paths = tops.map(({ path }) => path);
      const reached = await reachedBy(snapshot, patterns, paths, finder.read);
      for (const top of tops) {
        if (reached.has(top.path)) own.push(await homeOf(top, snapshot, finder.machine, files));
        else own.push({ ...top, to: top.origin ?? top.asked, isUntouched: true });
      }
      const isTaken = ({ to }: Home): boolean => !!takers.get(to)?.some((newer) => hasSameSelection(newer, snapshot));
      homes.set(
        snapshot,
        own.map((home) => ({ ...home, isSuperseded: isWhole && isTaken(home) })),
      );
      for (const { to, entry } of own)
        if ((entry?.totals ?? snapshot).problems === 0) ensure(takers, to, () => []).push(snapshot);
    }
    const { machine } = finder;
    const watchedFolder = await files.resolve(machine.watchedFolder).catch(() => machine.watchedFolder);
    return new InPlace(homes, watchedFolder, machine, files);
  }

  layoutOf(snapshot: Snapshot): Layout {
    const homes = new Map(this.homes.get(snapshot)!.map((home) => [home.path, home]));
    const written = new Set<Home>();
    const locate = (path: RawPath): { home: Home; to: RawPath } | undefined => {
      for (const above of upwardsFrom(path)) {
        const home = homes.get(above);
        const rest = path.slice(above.length).replace(/^\//, '');
        if (home) return { home, to: rest === '' ? home.to : joinRaw(home.to, rest) };
      }
      return undefined;
    };
    const place: Layout['place'] = (path, entry, isOnlyParent) => {
      if (entry.extras.stream || (snapshot.job === STDIN_JOB && !entry.extras.implied)) {
        this.streams.set(snapshot, [...(this.streams.get(snapshot) ?? []), path]);
        return { skip: true };
      }
      const found = locate(path);
      if (!found) {
        const isOnWay = snapshot.job !== STDIN_JOB && this.#ways.has(`/${path}`);
        return isOnWay ? { to: path, isOnlyParent: true } : { skip: true, enter: true };
      }
      const { home, to } = found;
      // The links in the watched folder lead elsewhere, so they do not share its fate.
      const enter = snapshot.job === WATCHED && path === WATCHED;
      if (home.isSuperseded || (home.problem && enter)) return { skip: true, enter };
      if (home.problem) return { failure: home.problem, at: to.slice(1) };
      if (!enter || !isOnlyParent) this.written.add(home.to);
      written.add(home);
      const isFirst = isOnlyParent || this.#claim(to);
      if (!isFirst && entry.type !== 'folder') return { skip: true };
      const placing = { to: to.slice(1), isOnlyParent: isOnlyParent || !isFirst };
      const isInnerDisk = entry.extras.mount && to !== home.to && entry.totals.files > 0;
      if (!isInnerDisk || snapshot.seq <= this.machine.recoveredSeq) return placing;
      return unlessMounted(to, this.files)
        .catch(reasonOf)
        .then((failure): Placing => (failure ? { failure, at: placing.to } : placing));
    };
    return {
      top: '/',
      isNew: false,
      place,
      mirrorOf(path) {
        const found = locate(path);
        const { problem, isSuperseded, isUntouched } = found?.home ?? {};
        return problem || isSuperseded || isUntouched ? undefined : found?.to;
      },
      isSpokenFor: (path, { type }) =>
        this.#claimed.has(path) ||
        this.#shared.has(path) ||
        (type === 'link' && posix.dirname(path) === this.watchedFolder),
      disks: () => [...new Set([...written].map(({ to, entry }) => (entry?.type === 'file' ? posix.dirname(to) : to)))],
      isPlainParent: (path) => this.#ways.has(path),
      keepsLinksOnTheWay: true,
    };
  }

  /** False if another source has been restored to this path already. */
  #claim(path: RawPath): boolean {
    if (this.#shared.size === 0 || ![...upwardsFrom(path)].some((above) => this.#shared.has(above))) return true;
    if (this.#claimed.has(path)) return false;
    this.#claimed.add(path);
    return true;
  }
}
