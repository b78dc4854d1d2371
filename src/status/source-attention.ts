import { DAY } from '../base/clock.js';
import { textOf } from '../base/raw-path.js';
import { listed, shellWord } from '../base/text.js';
import type { FormerSource } from '../node/node-file.js';
import type { NodeWith } from '../node/parts.js';
import type { Attention } from './daemon-facts.js';

/** A notice that no backup has repeated for this long is no longer shown. */
export const NOTICE_LIFE_MS = 14 * DAY;
const NAMED_SOURCES = 3;

/** Later snapshots lack a former source, so the command names the one that has it. It takes the others of that one along. */
function wayBack(sources: FormerSource[]): string {
  const { snapshot } = sources[0]!;
  const paths = sources.flatMap((each) => (each.snapshot === snapshot ? `--path ${shellWord(textOf(each.path))}` : []));
  return `dibs restore ${snapshot?.slice(0, 8) ?? 'SNAPSHOT'} --in-place ${paths.join(' ')}`;
}

function* formerSourceAttention({ state }: NodeWith<'state'>): Generator<Attention> {
  const { formerSources = [] } = state.value;
  const [first] = formerSources;
  if (!first) return;
  const named = formerSources.slice(0, NAMED_SOURCES);
  const names = named.map(({ path, kind }) => (kind === 'watched' ? `the files in ${textOf(path)}` : textOf(path)));
  const more =
    formerSources.length > NAMED_SOURCES ? [`${formerSources.length - NAMED_SOURCES} more (see "dibs sources")`] : [];
  yield {
    code: 'source',
    message: `Backed up before the recovery, and not since: ${listed([...names, ...more])}. To put files back: ${wayBack(named)}`,
    about: textOf(first.path),
  };
}

export function mendOfFormerSource(path = 'PATH'): string {
  return `Put it back from the snapshot that is named, link it with "dibs add" if it was linked, and back up. Or let it go: dibs remove ${shellWord(path)}`;
}

/** What needs the user about what is backed up, and what is not. */
export function sourceAttention(node: NodeWith<'env' | 'state'>): Attention[] {
  const now = node.env.clock.now();
  const notices = (node.state.value.backupNotices ?? []).filter(({ time }) => Math.abs(now - time) < NOTICE_LIFE_MS);
  return [
    ...formerSourceAttention(node),
    ...notices.map(({ message, source }) => ({ code: 'notice', message, about: source })),
  ];
}
