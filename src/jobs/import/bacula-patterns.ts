/** One of Bacula's patterns, which are all tried on the whole path. */
export interface Pattern {
  text: string;
  syntax: 'wildcard' | 'regex';
  of: 'file' | 'folder' | 'any';
  ignoreCase: boolean;
}

/** Escapes, bracket expressions, runs of stars, and single characters. */
const WILD_PART = /\\[^]|\[[!^]?[^\][\\/]+\]|\*+|[^]/gu;
const REGEX_PART = /\\[^]|\[\^?(?:\[:[a-z]+:\]|[^\][\\])+\]|[^]/gu;
/** What POSIX and JavaScript read differently. */
const AMBIGUOUS = /^(\[|\\[^\p{P}\p{S}wWsSbB ]|\\[<>`'])$/u;
const MOST_GLOBS = 64;

export const regexText = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
export const globText = (text: string): string => text.replace(/[\\*?[\]!# ]/g, '\\$&');

const isBracket = (part: string): boolean => part.length > 2 && part.startsWith('[');
const literalOf = (part: string): string => (part.length > 1 && part.startsWith('\\') ? part.slice(1) : part);

function eitherCase(part: string): string | undefined {
  const lower = literalOf(part).toLowerCase();
  const upper = literalOf(part).toUpperCase();
  return /^[a-z]$/.test(lower) ? `[${lower}${upper}]` : undefined;
}

/** Undefined if dibs would not read it as Bacula does. */
function partsOf({ text, syntax, ignoreCase }: Pattern): string[] | undefined {
  const parts = text.match(syntax === 'wildcard' ? WILD_PART : REGEX_PART) ?? [];
  const isClear = (part: string): boolean =>
    (syntax === 'wildcard' ? part !== '[' : !AMBIGUOUS.test(part)) &&
    !(ignoreCase && isBracket(part) && /[a-z]/i.test(part));
  return parts.length > 0 && parts.every(isClear) && !(syntax === 'regex' && text.includes('(?')) ? parts : undefined;
}

/**
 * The pattern as a regular expression to be tried at the start of a path.
 * @param end Stands for the end of the path.
 */
export function regexOf(pattern: Pattern, end = '$'): string | undefined {
  const fold = (part: string): string | undefined => (pattern.ignoreCase ? eitherCase(part) : undefined);
  const parts = partsOf(pattern);
  if (!parts) return undefined;
  if (pattern.syntax === 'regex')
    return `.*?(?:${parts.map((part) => (part === '$' ? end : part.startsWith('\\') ? part : (fold(part) ?? part))).join('')})`;
  const wild = (part: string): string =>
    part.startsWith('*')
      ? '.*'
      : part === '?'
        ? '.'
        : isBracket(part)
          ? part.replace('[!', '[^')
          : (fold(part) ?? regexText(literalOf(part)));
  return parts.map(wild).join('') + end;
}

/** Whether all that is in a folder matches once the folder does. */
export function isOpenEnded(pattern: Pattern): boolean {
  const parts = partsOf(pattern) ?? ['$'];
  return pattern.syntax === 'wildcard' ? parts.at(-1)!.startsWith('*') : !parts.includes('$');
}

export const matchesAll = ({ text, syntax }: Pattern): boolean =>
  (syntax === 'wildcard' ? /^\/?\*+$/ : /^\^?\.[*+]?$|^\^?\.[*+]\$$/).test(text);

/** The wildcards that an expression such as `\.(o|a)$` comes to. */
function wildcardsOf(parts: string[]): string[] | undefined {
  const ending =
    parts
      .join('')
      .replace(/^\^?\.\*/, '')
      .match(REGEX_PART) ?? [];
  if (ending.pop() !== '$') return undefined;
  let done = ['*'];
  let choices: string[] | undefined;
  for (const part of ending) {
    const plain =
      part === '.'
        ? '?'
        : isBracket(part)
          ? part
          : /^([$^*+?{}()|]|\\\w)$/.test(part)
            ? undefined
            : globText(literalOf(part));
    if (plain !== undefined && choices) choices.push(choices.pop()! + plain);
    else if (plain !== undefined) done = done.map((each) => each + plain);
    else if (part === '(' && !choices) choices = [''];
    else if (part === '|' && choices) choices.push('');
    else if (part === ')' && choices && done.length * choices.length <= MOST_GLOBS) {
      done = done.flatMap((each) => choices!.map((choice) => each + choice));
      choices = undefined;
    } else return undefined;
  }
  return choices ? undefined : done;
}

function globOf(pattern: Pattern): string | undefined {
  const parts = partsOf(pattern)?.map((part) =>
    part.startsWith('*')
      ? '*'
      : part === '?'
        ? part
        : isBracket(part)
          ? part
          : (pattern.ignoreCase && eitherCase(part)) || globText(literalOf(part)),
  );
  // The library behind dibs's globs has no negated brackets.
  if (!parts || parts.some((part) => /^\[[!^]/.test(part))) return undefined;
  const [first, ...steps] = parts.join('').split('/');
  const hasInnerStar = (step: string): boolean => step.slice(1).includes('*');
  if ([first!, ...steps].some(hasInnerStar) || steps.some((step) => /^\.{0,2}$/.test(step))) return undefined;
  if (steps.length === 0) return first!.startsWith('*') ? first : undefined;
  if (first === '*') return steps.length === 1 && !steps[0]!.startsWith('*') ? steps[0] : undefined;
  // Bacula's star goes across slashes.
  return first === '' ? steps.map((step) => (step.startsWith('*') ? `/**/${step}` : `/${step}`)).join('') : undefined;
}

/** The pattern as lines of a .gitignore, each a name or an absolute path, if there are lines that say the same. */
export function globsOf(pattern: Pattern): string[] | undefined {
  const texts = pattern.syntax === 'wildcard' ? [pattern.text] : wildcardsOf(partsOf(pattern) ?? []);
  const globs = texts?.map((text) => globOf({ ...pattern, syntax: 'wildcard', text }));
  return globs?.every((glob) => glob !== undefined) ? globs : undefined;
}
