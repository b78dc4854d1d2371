import type { ChunkId } from '../../base/ids.js';
import { isWithin, joinRaw, type RawPath } from '../../base/raw-path.js';
import { type Content, leavesOf, type ReadListingChunk } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { entriesOfChunk } from '../format/listing.js';
import { type Snapshot, sourcesOf, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import { lookUp, visitTree } from './tree.js';

/** A part of a snapshot that has a place of its own on disk: a source, the watched folder, or a link in that. */
export interface Top {
  /** In the snapshot. */
  path: RawPath;
  /** Undefined for the root of the file system. */
  entry: Entry | undefined;
  /** The path by which it is backed up on this machine. */
  asked: RawPath;
  /** Where that led when the snapshot was made, if elsewhere, and as it would be on this machine. Release 0.1.0 did not record it. */
  origin: RawPath | undefined;
}

/** What has to be known of this machine to say where a snapshot's files belong. */
export interface Machine {
  watchedFolder: RawPath;
  home: RawPath;
  /** The home folders of the machines that this one has replaced. */
  formerHomes: RawPath[];
  /** The snapshots up to this number were made on those machines. */
  recoveredSeq: number;
}

/** A path as it is on this machine, where the home folder may have another name. */
export function atPresentHome(path: RawPath, { home, formerHomes }: Machine): RawPath {
  const former = formerHomes.find((each) => isWithin(path, each));
  // The new home may lie inside the old one, and what is in it already must stay.
  const isMoved = former !== undefined && !(isWithin(home, former) && isWithin(path, home));
  return isMoved ? home + path.slice(former.length) : path;
}

/** Finds the tops of snapshots. It remembers what it has read, since the snapshots of one history share most of it. */
export class TopFinder {
  readonly #linksByChunk = new Map<ChunkId, Entry[]>();

  constructor(
    readonly machine: Machine,
    readonly read: ReadListingChunk,
  ) {}

  async topsOf(snapshot: Snapshot): Promise<Top[]> {
    if (snapshot.job === STDIN_JOB) return [];
    // A snapshot that was made here has its paths as they are, even if they lie in a former home.
    const isOwn = snapshot.home?.toString('latin1') === this.machine.home;
    const here = (path: RawPath): RawPath => (isOwn ? path : atPresentHome(path, this.machine));
    const topOf = (path: RawPath, entry: Entry | undefined, asked: RawPath): Top => {
      const origin = entry?.extras.origin?.toString('latin1');
      return { path, entry, asked, origin: origin && here(origin) };
    };
    if (snapshot.job === WATCHED) {
      const { watchedFolder } = this.machine;
      const folder = await lookUp(snapshot.root, WATCHED, this.read);
      if (folder?.type !== 'folder') return [];
      const links = await this.#linksIn(folder.content);
      return [
        { ...topOf(WATCHED, folder, watchedFolder), origin: undefined },
        ...links.map((link) => topOf(joinRaw(WATCHED, link.name), link, joinRaw(watchedFolder, link.name))),
      ];
    }
    if (sourcesOf(snapshot)[0] === '/') return [topOf('', undefined, '/')];
    const tops: Top[] = [];
    await visitTree(snapshot.root, '', this.read, {
      visit(path, entry) {
        const { implied = false, stream } = entry.extras;
        if (!implied && !stream) tops.push(topOf(path, entry, here(`/${path}`)));
        return implied;
      },
    });
    return tops;
  }

  async #linksIn(folder: Content): Promise<Entry[]> {
    const links: Entry[] = [];
    for await (const refs of leavesOf(folder, this.read)) {
      for (const id of refs.flatMap((ref) => ref.id ?? [])) {
        if (!this.#linksByChunk.has(id))
          this.#linksByChunk.set(
            id,
            entriesOfChunk(await this.read(id)).filter(({ extras }) => extras.followed),
          );
        links.push(...this.#linksByChunk.get(id)!);
      }
    }
    return links;
  }
}
