import { posix } from 'node:path';
import { z } from 'zod';
import { NOT_READ } from '../backup/scan/absent-disks.js';
import { isWithoutFiles } from '../backup/scan/scan-tasks.js';
import { examine } from '../backup/scan/sources.js';
import { DibsError } from '../base/errors.js';
import {
  isWithin,
  joinRaw,
  type JsonPath,
  jsonPath,
  liesIn,
  rawOf,
  rawOfEscaped,
  type RawPath,
  textOf,
} from '../base/raw-path.js';
import { IS_WINDOWS } from '../base/system.js';
import { shellWord } from '../base/text.js';
import type { NodeWith } from '../node/parts.js';
import { isFolder } from '../platform/file-calls.js';
import { operation } from './operation.js';
import { absolutePath } from './params.js';
import { snapshotsOf } from './work/choose-snapshots.js';
import { exclusionTestOf, listSources, type SourceJson, type SourcesNode } from './work/list-sources.js';
import { ownFoldersOf } from './work/own-folders.js';
import { tellingOfSlowDisks } from './work/slow-disks.js';
import { type Link, WatchedLinks } from './work/watched-links.js';

export type { SourceJson };

const PATHS = { paths: z.array(absolutePath).min(1) };

export interface AddedJson extends JsonPath {
  /** The link in the watched folder. Null for what lies in that folder itself. */
  link: string | null;
  /** False if it had a link already. */
  isNew: boolean;
}

/** A backslash may be part of a name, or an escape that dibs printed. It is a name if that exists. */
async function meaningOf(typed: string, { files }: WatchedLinks): Promise<RawPath> {
  const [plain, escaped] = [rawOf(typed), rawOfEscaped(typed)];
  return plain === escaped || (await files.lstat(plain).catch(() => undefined)) ? plain : escaped;
}

/** The real path of what is to be added. @throws DibsError if a link to it would back nothing up. */
async function checkAddable(
  node: SourcesNode & NodeWith<'contracts' | 'identity'>,
  path: RawPath,
  links: WatchedLinks,
): Promise<RawPath> {
  const refusal = (why: string): DibsError => new DibsError(`Cannot add ${textOf(path)}: ${why}.`);
  const real = await links.files.resolve(path).catch(() => path);
  if (isWithin(real, await links.files.resolve(links.folder))) return real;
  const entry = await examine(path, node.env.workers, 'source', await ownFoldersOf(node));
  if (typeof entry === 'string') throw refusal(entry);
  if (node.contracts.value.peers.some((peer) => peer.kind === 'folder' && [path, real].includes(rawOf(peer.path))))
    throw refusal('it is a holder of this backup');
  if (entry.type !== 'file' && entry.type !== 'folder') throw refusal(NOT_READ);
  const isExcluded = await exclusionTestOf(node, links.folder);
  if (isExcluded(joinRaw(links.folder, posix.basename(real) || 'root'), entry))
    throw refusal('the settings exclude or max_file_size would leave it out. See: dibs config get');
  return real;
}

/** What the user may not expect of a path that is added. */
async function noticesOfAdding(
  node: SourcesNode,
  path: RawPath,
  real: RawPath,
  links: WatchedLinks,
): Promise<string[]> {
  if (isWithin(path, links.folder)) return [];
  const [named, target] = [textOf(path), textOf(real)];
  const notices: string[] = [];
  if (real !== posix.resolve(path))
    notices.push(
      `${named} leads by a link to ${target}. That is what is backed up, even if the link is later pointed elsewhere.` +
        (IS_WINDOWS
          ? ''
          : `\nTo follow the link wherever it leads: dibs remove ${shellWord(target)} && ln -s ${shellWord(named)} ${shellWord(textOf(links.folder))}`),
    );
  if (
    isFolder(await links.files.stat(real).catch(() => undefined)) &&
    (await node.env.workers.run(isWithoutFiles, real))
  )
    notices.push(`${target} has no files. If it should have, see whether its disk is mounted.`);
  return notices;
}

/** Links files and folders into the watched folder. If one cannot be added, none is. */
export const addSources = operation({
  callers: ['command', 'dashboard'],
  params: PATHS,
  async run({ node }, { paths }, call): Promise<{ added: AddedJson[] }> {
    const links = new WatchedLinks(node);
    const targets = new Set<RawPath>();
    const notices: string[] = [];
    await tellingOfSlowDisks(node.env.workers, call, async () => {
      for (const typed of paths) {
        const path = await meaningOf(typed, links);
        const real = await checkAddable(node, path, links);
        targets.add(real);
        notices.push(...(await noticesOfAdding(node, path, real, links)));
      }
    });
    const watched = await links.files.resolve(links.folder);
    const present = await tellingOfSlowDisks(node.env.workers, call, () => links.all());
    const added: AddedJson[] = [];
    for (const target of targets) {
      const known = present.find((link) => link.target === target);
      const link = isWithin(target, watched) ? undefined : (known ?? (await links.make(target)));
      added.push({ ...jsonPath(target), link: link ? textOf(link.path) : null, isNew: !!link && !known });
      const outer = !known && link && present.find((each) => isWithin(target, each.target));
      if (outer)
        call.notice(
          `${textOf(target)} lies in ${textOf(outer.target)}, which is backed up already. The same data is stored only once.`,
        );
    }
    for (const notice of notices) call.notice(notice);
    return { added };
  },
});

export interface RemovedJson extends JsonPath {
  /** The link that is gone. Null for a source that was only remembered from before a recovery. */
  link: string | null;
  /** Another source that has it in it, so that it is still backed up. */
  coveredBy?: string;
}

/** Why there is nothing to remove for a path, and what to do in its place. */
async function notASource(
  node: SourcesNode,
  places: RawPath[],
  present: Link[],
  signal: AbortSignal,
): Promise<DibsError> {
  const [path] = places.map(textOf) as [string];
  const sources = await listSources(node, signal);
  const outer = sources.findLast((source) => places.some((place) => liesIn(textOf(place), source.path)));
  if (outer?.kind === 'watched')
    return new DibsError(
      `${path} is no link, and dibs removes none of your files. To stop backing it up, move it out of ${outer.path}.`,
    );
  if (outer?.kind === 'job')
    return new DibsError(`${path} is backed up by the job ${outer.job}. Change that job in config.toml.`);
  if (outer?.kind === 'paths')
    return new DibsError(
      `${path} is backed up only when you name it. To drop what is stored of it, see: dibs snapshot remove --help`,
    );
  const link = present.find(({ target }) => places.some((place) => isWithin(place, target)));
  const real = places.at(-1)!;
  // What was added by way of a link is the place where that led then.
  const what = places.indexOf(real) < places.length - 1 ? path : `${path} now leads to ${textOf(real)}, which`;
  if (!link) return new DibsError(`${what} is not among the sources. See: dibs sources`);
  return new DibsError(
    `${path} is backed up as a part of ${textOf(link.target)}. To leave it out, name it in a .dibsignore file there.\nTo stop backing up the whole: dibs remove ${shellWord(textOf(link.target))}`,
  );
}

/** Takes links out of the watched folder, and lets go of sources from before a recovery. No file or snapshot is touched. */
export const removeSources = operation({
  callers: ['command', 'dashboard'],
  params: PATHS,
  async run({ node }, { paths }, call): Promise<{ removed: RemovedJson[] }> {
    const links = new WatchedLinks(node);
    const present = await tellingOfSlowDisks(node.env.workers, call, () => links.all());
    const { formerSources = [] } = node.state.value;
    const [unlinked, forgotten] = [new Set<Link>(), new Set<RawPath>()];
    for (const typed of paths) {
      const written = [...new Set([rawOf(typed), rawOfEscaped(typed)])];
      const byName = present.filter(({ path }) => written.includes(path));
      const places = [...written, await links.files.resolve(written[0]!).catch(() => written[0]!)];
      const ownLinks = byName.length > 0 ? byName : present.filter(({ target }) => places.includes(target));
      const ownFormer = formerSources.filter(({ path, signs, kind }) =>
        [path, ...(kind === 'watched' ? [] : signs)].some((each) => places.includes(each)),
      );
      if (ownLinks.length + ownFormer.length === 0) {
        await snapshotsOf(node, call);
        throw await notASource(node, places, present, call.signal);
      }
      for (const link of ownLinks) unlinked.add(link);
      for (const { path } of ownFormer) forgotten.add(path);
    }
    const formerNames = formerSources
      .flatMap(({ path, signs }) => (forgotten.has(path) ? signs : []))
      .filter((sign) => posix.dirname(sign) === links.folder);
    // First this, so that the watcher, which sees the links go, is not alarmed.
    await node.state.update((file) => {
      file.removedLinks = [
        ...(file.removedLinks ?? []),
        ...[...unlinked].map(({ name }) => name),
        ...formerNames.map((sign) => posix.basename(sign)),
      ];
      file.formerSources = file.formerSources?.filter(({ path }) => !forgotten.has(path));
    });
    for (const { path } of unlinked) await links.files.unlink(path);
    const onlyForgotten = [...forgotten].filter((path) => ![...unlinked].some(({ target }) => target === path));
    const left = [
      ...present.filter((link) => !unlinked.has(link)).map(({ target }) => textOf(target)),
      ...node.config.jobs.flatMap((job) => job.paths),
    ];
    const coverOf = (target: RawPath): string | undefined => left.find((outer) => liesIn(textOf(target), outer));
    return {
      removed: [
        ...[...unlinked].map(({ target, path }) => ({
          ...jsonPath(target),
          link: textOf(path),
          coveredBy: coverOf(target),
        })),
        ...onlyForgotten.map((path) => ({ ...jsonPath(path), link: null })),
      ],
    };
  },
});

/** All that is backed up, with its real path, size and state. */
export const sources = operation({
  callers: ['command', 'dashboard'],
  params: {},
  async run({ node }, _, call): Promise<SourceJson[]> {
    await snapshotsOf(node, call);
    return tellingOfSlowDisks(node.env.workers, call, () => listSources(node, call.signal));
  },
});
