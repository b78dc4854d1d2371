import { z } from 'zod';
import { matchesAny, unusedPatterns } from '../backup/browse/choose-entries.js';
import { PathPattern } from '../backup/browse/path-patterns.js';
import {
  filterSnapshots,
  isLatest,
  newestOfEachSet,
  selectSnapshot,
  type Snapshot,
} from '../backup/format/snapshot.js';
import { REPLACE_MODES } from '../backup/restore/replace-modes.js';
import { restoreAsTar } from '../backup/restore/restore-tar.js';
import { restore as restoreSnapshot } from '../backup/restore/restore.js';
import { type JsonPath, jsonPath, segmentsOf } from '../base/raw-path.js';
import { deadFindersFor } from '../finder/client/dead-finders.js';
import type { NodeWith } from '../node/parts.js';
import { type Call, holderWaitOf } from './call.js';
import { type RestoreJson, restoreJson } from './json.js';
import { operation } from './operation.js';
import { absolutePath, flag, milliseconds, type Where, WHERE } from './params.js';
import { pathContextOf, snapshotsOf } from './work/choose-snapshots.js';
import { ExactPath } from './work/exact-path.js';
import { endingOfRestore } from './work/restore-ending.js';

const MAX_LISTED_PATHS = 100_000;

const RESTORE_PARAMS = {
  ...WHERE,
  patterns: z.array(z.string()).optional(),
  stripPrefix: z.string().optional(),
  addSuffix: z.string().optional(),
  regexWhere: z.string().optional(),
  replace: z.enum(REPLACE_MODES).optional(),
  waitMs: milliseconds.optional(),
};

/** With several source sets, `latest` is the newest snapshot of the first of them in which a pattern matches. */
async function chooseSnapshot(
  node: NodeWith<'loadCatalog' | 'paths' | 'repository' | 'settings'>,
  choice: Where & { patterns?: string[] },
  call: Call,
): Promise<{ snapshot: Snapshot; patterns: PathPattern[] }> {
  const all = await snapshotsOf(node, call);
  const selected = selectSnapshot(all, choice);
  const patterns = (choice.patterns ?? []).map((text) => new PathPattern(text, pathContextOf(node, choice)));
  const exactPath = segmentsOf(choice.exactPath ?? '').join('/');
  if (exactPath !== '') patterns.push(new ExactPath(exactPath));
  const candidates = isLatest(choice) ? newestOfEachSet(filterSnapshots(all, choice)).reverse() : [];
  if (candidates.length < 2) return { snapshot: selected, patterns };
  let snapshot = selected;
  for (const candidate of patterns.length > 0 ? candidates : []) {
    if (!(await matchesAny(candidate, patterns, node.repository.listingReader(call.signal)))) continue;
    snapshot = candidate;
    break;
  }
  call.notice(
    `This is snapshot ${snapshot.id.slice(0, 8)}. Other sources have snapshots of their own: see dibs snapshots`,
  );
  return { snapshot, patterns };
}

async function deadFindersJson(
  { contracts, finders }: NodeWith<'contracts' | 'finders'>,
  needs: string[],
  call: Call,
): Promise<Pick<RestoreJson, 'deadFinders'>> {
  const deadFinders = await deadFindersFor(needs, contracts.value.peers, finders, call.signal);
  return deadFinders.length > 0 ? { deadFinders } : {};
}

function countAsActiveRestore<T>(node: NodeWith<'activeRestores'>, restoring: Promise<T>): Promise<T> {
  node.activeRestores++;
  return restoring.finally(() => node.activeRestores--);
}

/** Writes files of a snapshot below a folder. */
export const restore = operation({
  callers: ['command', 'dashboard', 'library'],
  params: { ...RESTORE_PARAMS, to: absolutePath, dryRun: flag },
  async run({ node }, params, call): Promise<RestoreJson & { unmatched: string[]; wouldRestore?: JsonPath[] }> {
    const { replace = 'never', dryRun = false } = params;
    const { snapshot, patterns } = await chooseSnapshot(node, params, call);
    const wouldRestore: JsonPath[] | undefined = dryRun ? [] : undefined;
    const planned = { restored: 0, bytes: 0 };
    if (!dryRun) await node.goOnline();
    const restoring = restoreSnapshot(node.repository, snapshot, {
      ...params,
      ...holderWaitOf(call, params.waitMs),
      patterns,
      replace,
      dryRun,
      onProgress: (done, total) => call.progress({ label: 'Restoring', done, total }),
      onPlanned(path, { size }) {
        planned.restored++;
        if (planned.restored <= MAX_LISTED_PATHS) wouldRestore?.push(jsonPath(path));
        planned.bytes += size;
      },
    });
    const report = await countAsActiveRestore(node, restoring);
    const unmatched = report.failedCount > 0 ? [] : unusedPatterns(patterns);
    return {
      ...restoreJson(report, params.to, [snapshot]),
      ...(await deadFindersJson(node, report.needs, call)),
      ...(dryRun && planned),
      unmatched,
      wouldRestore,
    };
  },
  ending: endingOfRestore,
});

/** Writes files of a snapshot to the caller, as a tar archive. */
export const tar = operation({
  callers: ['command', 'dashboard'],
  params: RESTORE_PARAMS,
  async run({ node }, params, call): Promise<RestoreJson & { unmatched: string[] }> {
    const { snapshot, patterns } = await chooseSnapshot(node, params, call);
    await node.goOnline();
    let done = 0;
    const restoring = restoreAsTar(
      node.repository,
      snapshot,
      { ...params, ...holderWaitOf(call, params.waitMs), patterns },
      (bytes) => {
        done += bytes.length;
        call.progress({ label: 'Restoring', done, total: patterns.length === 0 ? snapshot.bytes : undefined });
        return call.write(bytes);
      },
    );
    const report = await countAsActiveRestore(node, restoring);
    return {
      ...restoreJson(report, '-', [snapshot]),
      ...(await deadFindersJson(node, report.needs, call)),
      unmatched: report.failedCount > 0 ? [] : unusedPatterns(patterns),
    };
  },
  ending: endingOfRestore,
});
