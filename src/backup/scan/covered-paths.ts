import { UsageError } from '../../base/errors.js';
import { joinRaw, type RawPath, segmentsOf, slashedTextOf, textOf } from '../../base/raw-path.js';
import type { Files } from '../../platform/file-calls.js';
import type { Problem } from './tree-builder.js';

/**
 * Sorts paths, and drops those that another covers.
 * @param onUnreached Told of a covered path that is missing or lies behind a link, which is otherwise an error.
 */
export async function dropCoveredPaths(
  paths: readonly RawPath[],
  files: Files,
  onUnreached?: (problem: Problem) => void,
): Promise<RawPath[]> {
  const realRaw = (path: RawPath): Promise<RawPath | undefined> => files.realPath(path).catch(() => undefined);
  const kept = new Set<RawPath>();
  for (const path of [...new Set(paths)].sort()) {
    const above = segmentsOf(path).map((_, depth, all) => `/${all.slice(0, depth).join('/')}`);
    const outer = above.find((each) => kept.has(each));
    if (outer === undefined) {
      kept.add(path);
      continue;
    }
    const real = await realRaw(path);
    const realOuter = await realRaw(outer);
    if (realOuter !== undefined && real === joinRaw(realOuter, segmentsOf(path.slice(outer.length)).join('/')))
      continue;
    if (!onUnreached)
      throw new UsageError(
        `${textOf(path)} is missing, or lies behind a link in ${textOf(outer)}. Back it up on its own.`,
      );
    const reason =
      real === undefined
        ? 'no such file or folder'
        : `a link in ${textOf(outer)} is stored as a link, so name where it leads`;
    onUnreached({ path, reason, outcome: 'skipped' });
  }
  return [...kept];
}

/** For `Selection.named`: what `dropCoveredPaths` has dropped. */
export function coveredPaths(paths: readonly RawPath[], kept: readonly RawPath[]): string[] {
  const tops = new Set(kept);
  return paths.filter((path) => !tops.has(path)).map(slashedTextOf);
}
