import { resolve } from 'node:path';
import { sum } from '../../base/collections.js';
import { UsageError } from '../../base/errors.js';
import { isWithin } from '../../base/raw-path.js';
import { JOB_LIMITS } from '../limits.js';
import { type Exclusion, Exclusions } from './bacula-exclusions.js';
import type { Ledger } from './bacula-ledger.js';
import type { Pattern } from './bacula-patterns.js';
import { allIn, type JobTable, oneIn } from './bacula-resources.js';
import type { Directive } from './bacula-syntax.js';
import { baculaFlag } from './bacula-units.js';

const PATTERN_KEY = /^(wild|regex)(file|dir|)$/;
const KERNEL_FOLDERS = '^/(dev|proc|run|sys)/';
const MOST_PATTERNS = 1000;
const MOST_INCLUDES = 100;

interface Rule {
  directive: Directive;
  pattern: Pattern;
  excludes: boolean;
}

interface Include {
  paths: string[];
  lists: string[];
  /** The first that matches decides. */
  rules: Rule[];
  /** Bacula would store something that the job cannot. */
  lacksSome: boolean;
}

const flagIn = (options: Directive, key: string, ledger: Ledger): boolean | undefined =>
  ledger.read(oneIn(options, key), baculaFlag, 'yes or no');

function rulesOf(block: Directive, ledger: Ledger): Rule[] {
  return allIn(block, 'options').flatMap((options): Rule[] => {
    const excludes = flagIn(options, 'exclude', ledger) ?? block.key === 'exclude';
    const ignoreCase = flagIn(options, 'ignorecase', ledger) ?? false;
    const patterns = options.body?.filter(({ key }) => /^(wild|regex)/.test(key)) ?? [];
    if (excludes && patterns.length === 0 && block.key === 'include')
      return [
        {
          directive: oneIn(options, 'exclude')!,
          pattern: { text: '*', syntax: 'wildcard', of: 'any', ignoreCase },
          excludes,
        },
      ];
    const isEnhanced = baculaFlag(oneIn(options, 'enhancedwild')?.value ?? '');
    return patterns.map((directive) => {
      const [, syntax, of] = PATTERN_KEY.exec(directive.key) ?? [];
      // A pattern of a kind that dibs cannot read gets an empty text, which `Exclusions` later refuses.
      const text = syntax && !(isEnhanced && syntax === 'wild') ? directive.value : '';
      const kinds = {
        syntax: syntax === 'wild' ? 'wildcard' : 'regex',
        of: of === 'dir' ? 'folder' : of ? 'file' : 'any',
      } as const;
      return { directive, pattern: { text, ...kinds, ignoreCase }, excludes };
    });
  });
}

/** Adds the path or the list that a `File` names. Returns why it cannot, if so. */
function addFile(text: string, include: Include): string | undefined {
  const [, mark, path = ''] = /^(?:\\*([<|])\s*)?(.*)$/s.exec(text.trim())!;
  if (mark === '|')
    return 'paths cannot come from a command; have a before command write them to a file, and name that in lists';
  if (!path.startsWith('/') || /\p{Cc}/u.test(path)) return 'dibs takes only paths that start with /';
  include[mark ? 'lists' : 'paths'].push(resolve(path));
  return undefined;
}

function includeOf(block: Directive, ledger: Ledger): Include {
  const include: Include = { paths: [], lists: [], rules: rulesOf(block, ledger), lacksSome: false };
  const lose = (directive: Directive, reason: string): void => {
    ledger.lose(directive, reason);
    include.lacksSome = true;
  };
  const options = allIn(block, 'options');
  for (const plugin of allIn(block, 'plugin')) lose(plugin, 'dibs has no plugins; store a dump with streams');
  for (const readsPipes of options.flatMap((each) => allIn(each, 'readfifo')))
    if (baculaFlag(readsPipes.value)) lose(readsPipes, 'pipes are not read; store their data with streams');
  for (const directive of allIn(block, 'file')) {
    const items = directive.items.length > 1 ? directive.items : [directive.value];
    const reasons = items.flatMap((item) => addFile(item, include) ?? []);
    for (const reason of reasons) lose(directive, reason);
    if (reasons.length === items.length) continue;
    if (items.length > 1) ledger.change(directive, 'each of its paths is backed up, and not only the first');
    else ledger.take(directive);
  }
  return include;
}

/** The options with which Bacula stops where dibs would go on, perhaps into /sys or a whole NAS. Each is reported. */
function lostBounds(block: Directive, staysOnOneFs: boolean, ledger: Ledger): Directive[] {
  const optionsOf = (key: string): Directive[] => allIn(block, 'options').flatMap((each) => allIn(each, key));
  const types = staysOnOneFs ? [] : optionsOf('fstype');
  for (const each of types)
    ledger.lose(each, 'file systems cannot be chosen by type; name them in paths, and set one_file_system');
  const shallow = optionsOf('recurse').filter(({ value }) => baculaFlag(value) === false);
  for (const each of shallow) ledger.lose(each, 'folders are always entered; to stay out of them, exclude /*/');
  return [...types, ...shallow];
}

/**
 * The exclusions of a FileSet. Bacula applies an Include's rules to that Include alone, and a job has one set for all
 * its paths. So unless all Includes have the same rules, each exclusion is scoped to its Include's paths.
 */
function* exclusionsOf(fileSet: Directive, includes: Include[], ledger: Ledger): Generator<[Directive, Exclusion]> {
  const accepted = (rules: Rule[]): Pattern[] => rules.flatMap(({ pattern, excludes }) => (excludes ? [] : pattern));
  const areAlike =
    new Set(includes.map(({ rules }) => JSON.stringify(rules.map(({ pattern, excludes }) => [pattern, excludes]))))
      .size === 1;
  for (const include of includes) {
    const overlaps = (other: Include): boolean =>
      other !== include &&
      (other.lists.length + include.lists.length > 0 ||
        other.paths.some((a) => include.paths.some((b) => isWithin(a, b) || isWithin(b, a))));
    const isShared = !areAlike && includes.some(overlaps);
    for (const [at, { directive, pattern, excludes }] of include.rules.entries()) {
      if (!excludes || (areAlike && include !== includes[0])) ledger.take(directive);
      else if (isShared) ledger.leave(directive, 'another Include may take the same files, so they stay in');
      else
        yield [
          directive,
          { pattern, unless: accepted(include.rules.slice(0, at)), scope: areAlike ? undefined : include.paths },
        ];
    }
  }
  const unless = accepted(includes.flatMap(({ rules }) => rules));
  for (const block of allIn(fileSet, 'exclude')) {
    for (const { directive, pattern } of rulesOf(block, ledger)) {
      if (directive.key === 'wild') yield [directive, { pattern, unless }];
      else ledger.leave(directive, 'Bacula does not apply it inside an Exclude either');
    }
    for (const directive of allIn(block, 'file')) {
      const pattern: Pattern = { text: directive.value, syntax: 'wildcard', of: 'any', ignoreCase: false };
      if (/^\\*[<|]/.test(directive.value))
        ledger.leave(directive, 'its files stay in; exclude_lists takes a list written as in .gitignore');
      else if (directive.items.length > 1)
        ledger.leave(directive, 'its files stay in; give each path a File of its own');
      else if (!/^[/*?[]/.test(directive.value) || /.\/$/.test(directive.value))
        ledger.leave(directive, 'it matches no whole path, in Bacula either');
      else yield [directive, { pattern, unless }];
    }
  }
}

/** zstd's levels are not gzip's, but rise alike. */
const compressionOf = (text: string): number | 'auto' | undefined =>
  /^lzo$/i.test(text)
    ? 1
    : /^(gzip|zstd)$/i.test(text)
      ? 'auto'
      : Number(/^(?:gzip|zstd) ?([1-9]|1\d)$/i.exec(text)?.[1]) || undefined;

/** A FileSet as a job's settings, not `enabled` if those mean something else. Undefined if it has no path that dibs can take. */
export function fileSetOf(fileSet: Directive | undefined, ledger: Ledger): JobTable | undefined {
  const blocks = allIn(fileSet, 'include');
  const countIn = (each: Directive): number => (each.body ? sum(each.body, countIn) : 1);
  const choices = [...allIn(fileSet, 'exclude'), ...blocks.flatMap((block) => allIn(block, 'options'))];
  if (
    sum(choices, countIn) > MOST_PATTERNS ||
    sum(blocks, countIn) > JOB_LIMITS.paths ||
    blocks.length > MOST_INCLUDES
  ) {
    ledger.lose(
      fileSet!,
      `it has more than ${MOST_INCLUDES} Includes, ${JOB_LIMITS.paths} paths, or ${MOST_PATTERNS} options and exclusions`,
    );
    return undefined;
  }
  const allIncludes = blocks.map((block) => includeOf(block, ledger));
  const includes = allIncludes.filter(({ paths, lists }) => paths.length + lists.length > 0);
  const paths = [...new Set(includes.flatMap((each) => each.paths))];
  const lists = [...new Set(includes.flatMap((each) => each.lists))];
  if (!fileSet || includes.length === 0) return undefined;

  const exclusions = new Exclusions(paths, lists.length > 0);
  for (const [directive, exclusion] of exclusionsOf(fileSet, includes, ledger)) {
    try {
      exclusions.add(exclusion);
      ledger.take(directive);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      ledger.leave(directive, `its files stay in, because ${error.message.replace(/\.$/, '')}`);
    }
  }
  const { settings } = exclusions;
  const options = blocks.flatMap((block) => allIn(block, 'options'));
  const staysOnOneFs = blocks.map(
    (block) =>
      !allIn(block, 'options')
        .map((each) => flagIn(each, 'onefs', ledger))
        .includes(false),
  );
  if (staysOnOneFs.includes(true) && staysOnOneFs.includes(false)) {
    ledger.change(fileSet, 'OneFS = no now holds for all its Includes, and /dev, /proc, /run and /sys are excluded');
    if (!paths.some((path) => RegExp(KERNEL_FOLDERS).test(`${path}/`))) settings.exclude_regex.push(KERNEL_FOLDERS);
  }
  const lacksSome = allIncludes.some((each) => each.lacksSome);
  const goesFurther = blocks.flatMap((block, at) => lostBounds(block, staysOnOneFs[at]!, ledger)).length > 0;
  if (lacksSome || goesFurther)
    ledger.change(
      fileSet,
      `its jobs are not enabled, because they would take ${lacksSome ? 'less' : 'more'} than it does`,
      true,
    );
  const tags = blocks.map((block) =>
    allIn(block, 'excludedircontaining').find(({ value }) => value === 'CACHEDIR.TAG'),
  );
  if (tags.every(Boolean)) ledger.take(...tags);
  ledger.leaveRest(
    blocks.flatMap((block) => allIn(block, 'excludedircontaining')),
    'such folders stay in; put a .dibsignore with the line * into each',
  );
  const [compression] = options.flatMap(
    (each) => ledger.read(oneIn(each, 'compression'), compressionOf, 'GZIP, GZIP1 to GZIP9, LZO or ZSTD') ?? [],
  );
  return {
    paths,
    lists,
    ...settings,
    exclude_caches: tags.every(Boolean),
    one_file_system: staysOnOneFs.every(Boolean),
    compression: compression === 'auto' ? undefined : compression,
    ...((lacksSome || goesFurther) && { enabled: false }),
  };
}
