import { stringify } from 'smol-toml';
import type { Written } from './setting-kinds.js';

// Where things stand in the text of config.toml. The TOML library gives values, but no places and no comments.

/** A `[table]` or a `key = value`, from `start` to just before `end`, without the comment that follows it. */
interface Statement {
  /** Dotted and plain, with its table. */
  key: string;
  /** For an assignment, where its value starts. */
  valueAt?: number;
  start: number;
  end: number;
}

const TOKEN = /"""(?:\\[^]|[^\\])*?"{3,5}|'''[^]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|\n|[\w.-]+|\S/g;

export const plainKey = (key: string): string =>
  key
    .replace(/[\s"']/g, '')
    .toLowerCase()
    .replaceAll('-', '_');

export function statementsOf(text: string): Statement[] {
  const statements: Statement[] = [];
  let [table, depth] = ['', 0];
  let open: Omit<Statement, 'key'> | undefined;
  for (const { 0: token, index } of `${text}\n`.matchAll(TOKEN)) {
    if (token.startsWith('#')) continue;
    if (token !== '\n') {
      open ??= { start: index, end: index };
      open.end = index + token.length;
      if (token === '=') open.valueAt ??= open.end;
      depth += Number(token === '[' || token === '{') - Number(token === ']' || token === '}');
    } else if (open && depth <= 0) {
      const name = plainKey(text.slice(open.start, open.valueAt ?? open.end)).replace(/[[\]=]/g, '');
      if (open.valueAt === undefined) table = `${name}.`;
      statements.push({ ...open, key: open.valueAt === undefined ? name : table + name });
      [open, depth] = [undefined, 0];
    }
  }
  return statements;
}

/** The line that sets a key, or else the nearest that has to do with it. */
export function lineOf(text: string, typed: string): number | undefined {
  const key = plainKey(typed);
  const statements = statementsOf(text);
  const found =
    statements.findLast((each) => each.key === key) ??
    statements.find((each) => each.key.startsWith(`${key}.`)) ??
    statements.findLast((each) => key.startsWith(`${each.key}.`));
  return found && text.slice(0, found.start).split('\n').length;
}

const valueText = (value: Written): string => stringify({ value }).trim().slice('value = '.length);

const keyText = (key: string): string =>
  key
    .split('.')
    .map((step) => (/^[\w-]+$/.test(step) ? step : valueText(step)))
    .join('.');

export const header = (table: string): string => `[${keyText(table)}]`;
export const assignment = (key: string, value: Written): string => `${keyText(key)} = ${valueText(value)}`;

/**
 * Replaces a key's value, or adds the key to the innermost table that can take it.
 * @param ownTable The table to start for it, if the file has nothing of that table yet.
 */
export function withAssignment(before: string, key: string, value: Written, ownTable?: string): string {
  const text = before.replace(/\n?$/, '\n');
  const statements = statementsOf(text);
  const plain = plainKey(key);
  const old = statements.find((each) => each.key === plain && each.valueAt !== undefined);
  if (old) {
    // Comments between the lines of a list move above it.
    const tokens = text.slice(old.start, old.end).match(TOKEN) ?? [];
    const comments = tokens.flatMap((token) => (token.startsWith('#') ? `${token}\n` : [])).join('');
    return `${text.slice(0, old.start)}${comments}${text.slice(old.start, old.valueAt)} ${valueText(value)}${text.slice(old.end)}`;
  }
  const below = (table: string): string => key.split('.').slice(table.split('.').length).join('.');
  if (ownTable && !statements.some((each) => `${each.key}.`.startsWith(`${plainKey(ownTable)}.`)))
    return `${text}\n${header(ownTable)}\n${assignment(below(ownTable), value)}\n`;

  const headers = statements.filter(({ valueAt }) => valueAt === undefined);
  const [home] = headers.filter((each) => plain.startsWith(`${each.key}.`)).sort((a, b) => b.key.length - a.key.length);
  const next = headers.find(({ start }) => start > (home?.start ?? -1));
  const last = statements.findLast(({ start }) => start < (next?.start ?? Infinity));
  // A new line follows the last of its table, so that it parts no comment from what the comment is about.
  const at = last ? text.indexOf('\n', last.end) + 1 : next ? 0 : text.length;
  return `${text.slice(0, at)}${assignment(home ? below(home.key) : key, value)}\n${text.slice(at)}`;
}
