import { type Checkpoint, sourceSetOf, type SourceSet } from '../format/snapshot.js';
import type { Catalog } from './catalog.js';
import type { Draft } from './drafts.js';

/** A backup that has begun and has made no snapshot yet. It has a draft, a checkpoint, or both. */
export interface Unfinished extends SourceSet {
  /** The same in its draft and in each of its checkpoints. */
  id: string;
  draft?: Draft;
  checkpoint?: Checkpoint;
}

export function unfinishedBackups(catalog: Catalog): Unfinished[] {
  const bySet = new Map<string, Unfinished>();
  const note = ({ id, job, sources, paths }: Draft | Checkpoint, part: Partial<Unfinished>): void => {
    const key = sourceSetOf({ job, sources });
    bySet.set(key, { id, job, sources, paths, ...bySet.get(key), ...part });
  };
  for (const checkpoint of catalog.checkpoints.values()) note(checkpoint, { checkpoint });
  for (const draft of catalog.drafts.all) if (!catalog.hasLaterSnapshot(draft)) note(draft, { draft });
  return [...bySet.values()];
}

export const unfinishedBackupOf = (catalog: Catalog, set: SourceSet): Unfinished | undefined =>
  unfinishedBackups(catalog).find((each) => sourceSetOf(each) === sourceSetOf(set));
