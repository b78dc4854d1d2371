import { UsageError } from '../../base/errors.js';
import { shellWord } from '../../base/text.js';
import { type Command, factIn, type Facts, parseCommands } from '../command.js';
import type { Ledger } from './bacula-ledger.js';
import { allIn, oneIn } from './bacula-resources.js';
import { type Directive, keyOf } from './bacula-syntax.js';
import { baculaFlag } from './bacula-units.js';

type Moment = 'before' | 'after' | 'after_failure';

export interface Hooks {
  commands: Record<Moment, Command[]>;
  /** Whether every command was imported. Without one, a job may store a stale dump, or leave a service stopped. */
  isWhole: boolean;
  /** A console command asks for pruning. */
  prunes: boolean;
}

const SHORTCUTS = new Map<string, { moment: Moment; onClient: boolean }>([
  ['runbeforejob', { moment: 'before', onClient: false }],
  ['runafterjob', { moment: 'after', onClient: false }],
  ['runafterfailedjob', { moment: 'after_failure', onClient: false }],
  ['clientrunbeforejob', { moment: 'before', onClient: true }],
  ['clientrunafterjob', { moment: 'after', onClient: true }],
]);

const FACT_OF_CODE: Record<string, keyof Facts> = {
  n: 'job',
  t: 'type',
  l: 'level',
  i: 'run',
  j: 'run',
  e: 'outcome',
  b: 'bytes',
  F: 'files',
};
/** Bacula leaves any other `%x` as it is. */
const CODE = /(%[%bcCdDeEfFhiIjlnopPRsStvwx])/;
const CARRIES_PASSWORD =
  /pass(w(or)?d|phrase)? ?=|--pass(w(or)?d|phrase)? [^-]|_PWD=|(secret|token|api_?key)=|:\/\/[^\s/:]+:[^\s/]+@|(mysql|mariadb|sshpass|mongo).* -p ?[^\s-]|(curl|smbclient).* (-u|--user) ?\S+[:%]/i;

/** As Bacula splits a command: at blanks, unless a quote opens the word. No shell is involved. */
const argumentsOf = (line: string): string[] =>
  [...line.matchAll(/"([^"]*)"?|'([^']*)'?|[^ \t]+/g)].map(([word, double, single]) => double ?? single ?? word);

/**
 * @param known The codes whose values are known now, and so become plain text.
 * @throws UsageError with the reason, if dibs cannot run it as Bacula would.
 */
function translate(line: string, known: Record<string, string | undefined>, mayFail: boolean): Command {
  const words = argumentsOf(line).map((word, index, all) => {
    if (factIn(word)) throw new UsageError(`dibs would put a job fact in the place of ${word}`);
    const parts = word.split(CODE).flatMap((part, at): (string | { fact: keyof Facts })[] => {
      if (at % 2 === 0 || part === '%%') return part === '' ? [] : [at % 2 === 0 ? part : '%'];
      const value = known[part[1]!] ?? '';
      const fact = FACT_OF_CODE[part[1]!];
      if (/^\w[\w.-]*$/.test(value)) return [value];
      if (!fact) throw new UsageError(`dibs has nothing for ${part}`);
      if (index === 0 || /^-\w*c$/.test(all[index - 1]!) || /\s/.test(word))
        throw new UsageError(`${part} would be pasted into a command line; write "$DIBS_${fact.toUpperCase()}" there`);
      return [{ fact }];
    });
    return parts.every((part) => typeof part === 'string') ? [parts.join('')] : parts;
  });
  const quoted = (part: string | { fact: string }): string =>
    typeof part === 'string' ? shellWord(part) : `"$DIBS_${part.fact.toUpperCase()}"`;
  const needsShell = mayFail || words.some((parts) => parts.length > 1);
  const command = needsShell
    ? words.map((parts) => parts.map(quoted).join('')).join(' ') + (mayFail ? ' || true' : '')
    : words.map(([part]) => (typeof part === 'string' ? part : `{${part!.fact}}`));
  try {
    return parseCommands(words.length > 0 ? [command] : [''])[0]!;
  } catch (cause) {
    throw new UsageError('it is empty, or has a word that means something else to dibs', { cause });
  }
}

function momentsOf(script: Directive, ledger: Ledger): Moment[] {
  const flag = (key: string): boolean | undefined => ledger.read(oneIn(script, key), baculaFlag, 'yes or no');
  const onSuccess = flag('runsonsuccess') ?? true;
  const onFailure = flag('runsonfailure') ?? false;
  const before: Moment[] = onSuccess ? ['before'] : [];
  const after = [...(onSuccess ? ['after'] : []), ...(onFailure ? ['after_failure'] : [])] as Moment[];
  const moments = new Map([
    ...Object.entries({ before, aftervss: before, after, atjobcompletion: after }),
    ...Object.entries({ always: [...before, ...after], never: [] }),
  ]);
  return (
    ledger.read(oneIn(script, 'runswhen'), (text) => moments.get(keyOf(text)), 'Before, After, Always or Never') ?? []
  );
}

/** The commands of a job and of its JobDefs, which add up. */
export function hooksOf(lineage: Directive[], known: Record<string, string | undefined>, ledger: Ledger): Hooks {
  const hooks: Hooks = { commands: { before: [], after: [], after_failure: [] }, isWhole: true, prunes: false };
  const add = (directive: Directive, moments: Moment[], onClient: boolean, mayFail = false): void => {
    try {
      if (ledger.hasPassword(directive.value) || CARRIES_PASSWORD.test(directive.value.slice(0, 2000)))
        throw new UsageError('it has a password in it, and passwords are never copied');
      for (const moment of moments)
        hooks.commands[moment].push(translate(directive.value, known, mayFail && moment === 'before'));
      ledger.take(directive);
      if (!onClient) ledger.change(directive, "it ran on the Director's machine, and now runs on this one");
      if (/%[leij]/.test(directive.value))
        ledger.change(directive, 'dibs has its own words for levels and outcomes, and its own numbers for runs');
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      ledger.lose(directive, error.message);
      hooks.isWhole = false;
    }
  };
  for (const directive of lineage.flatMap(({ body }) => body ?? [])) {
    const shortcut = SHORTCUTS.get(directive.key);
    if (shortcut) add(directive, [shortcut.moment], shortcut.onClient);
    if (directive.key !== 'runscript') continue;
    const moments = momentsOf(directive, ledger);
    const flag = (...keys: string[]): boolean =>
      ledger.read(allIn(directive, ...keys).at(-1), baculaFlag, 'yes or no') ?? true;
    const onClient = flag('runsonclient');
    const mayFail = moments.includes('before') && !flag('failjobonerror', 'abortjobonerror');
    for (const command of allIn(directive, 'command')) {
      if (moments.length > 0) add(command, moments, onClient, mayFail);
      else ledger.leave(command, 'its RunScript names no moment at which it runs');
    }
    for (const command of allIn(directive, 'console')) {
      hooks.prunes ||= /^prune\b/i.test(command.value);
      ledger.leave(command, 'there is no Director to take console commands; the daemon prunes by itself');
    }
  }
  return hooks;
}
