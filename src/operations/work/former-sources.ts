import type { Top } from '../../backup/browse/tops.js';
import { FIT } from '../../backup/browse/typed-path.js';
import { unlessLost } from '../../backup/format/content.js';
import { entriesOf } from '../../backup/format/listing.js';
import { PATHS_JOB, type Snapshot, WATCHED } from '../../backup/format/snapshot.js';
import type { Problem } from '../../backup/scan/tree-builder.js';
import { isWithin, joinRaw, type RawPath, textOf } from '../../base/raw-path.js';
import type { FormerSource } from '../../node/node-file.js';
import { filesOf } from '../../platform/file-calls.js';
import { type BrowsingNode, pathFinderOf } from './choose-snapshots.js';

// After a recovery, a source that is not put back would drop out of the backup without a word, and retention would then
// remove its last snapshots. So each is remembered until a snapshot has it again, or the user lets it go.

type Node = Omit<BrowsingNode, 'loadCatalog'>;

const SIGNS_OF_LOOSE_FILES = 20;

/** The first few of the watched folder's own entries that have a file. */
async function looseNamesIn({ entry }: Top, node: Node, signal: AbortSignal): Promise<RawPath[]> {
  const names: RawPath[] = [];
  for await (const entries of entriesOf(entry!.content, node.repository.listingReader(signal))) {
    names.push(...entries.flatMap(({ name, extras, totals }) => (!extras.followed && totals.files > 0 ? name : [])));
    if (names.length >= SIGNS_OF_LOOSE_FILES) break;
  }
  return names.slice(0, SIGNS_OF_LOOSE_FILES);
}

async function sourceOf(top: Top, { job }: Snapshot, node: Node, signal: AbortSignal): Promise<FormerSource[]> {
  const { path, asked, origin } = top;
  if (job === WATCHED && path === WATCHED) {
    const signs = (await looseNamesIn(top, node, signal)).map((name) => joinRaw(asked, name));
    return signs.length > 0 ? [{ path: asked, signs, kind: 'watched' }] : [];
  }
  const source = { path: origin ?? asked, signs: [...new Set([origin ?? asked, asked])] };
  if (job === WATCHED) return [{ ...source, kind: 'link' }];
  // What a job or the user backs up by its path is as well off as before, once that path is there.
  const isThere = await filesOf(node.env.workers)
    .stat(asked)
    .catch(() => undefined);
  return isThere ? [] : [{ ...source, kind: job === PATHS_JOB ? 'paths' : 'job' }];
}

/** @param newest The newest snapshot of each source set. */
export async function rememberFormerSources(
  node: Node,
  newest: Snapshot[],
  signal: AbortSignal,
): Promise<FormerSource[]> {
  const { tops } = pathFinderOf(node, undefined, signal);
  const byPath = new Map<RawPath, FormerSource>();
  for (const snapshot of newest)
    for (const top of (await tops.topsOf(snapshot).catch(unlessLost)) ?? [])
      for (const source of (await sourceOf(top, snapshot, node, signal).catch(unlessLost)) ?? [])
        byPath.set(source.path, { ...source, snapshot: snapshot.id });
  const formerSources = [...byPath.values()];
  await node.state.update((file) => void (file.formerSources = formerSources));
  return formerSources;
}

/** Forgets the former sources that this snapshot has from this machine's disk. */
export async function forgetSourcesIn(
  snapshot: Snapshot,
  problems: Problem[],
  node: Node,
  signal: AbortSignal,
): Promise<void> {
  const finder = pathFinderOf(node, undefined, signal);
  const files = filesOf(node.env.workers);
  // A source that cannot be read keeps its last good version in the snapshot, so the disk must have it too.
  const isBack = async (sign: RawPath): Promise<boolean> => {
    const found = await finder.find(textOf(sign), snapshot).catch(unlessLost);
    if (!found?.entry || found.entry.extras.implied || found.fit >= FIT.loose) return false;
    const { watchedFolder } = finder.tops.machine;
    const asked = snapshot.job === WATCHED ? watchedFolder + found.path.slice(WATCHED.length) : `/${found.path}`;
    const isKept = problems.some(({ path, outcome }) => outcome === 'kept' && isWithin(asked, path));
    return !isKept && !!(await files.stat(asked).catch(() => undefined));
  };
  const back = new Set<RawPath>();
  for (const { path, signs } of node.state.value.formerSources ?? [])
    for (const sign of signs) if (!back.has(path) && (await isBack(sign))) back.add(path);
  if (back.size === 0) return;
  await node.state.updateBestEffort((file) => {
    file.formerSources = file.formerSources?.filter(({ path }) => !back.has(path));
  });
}
