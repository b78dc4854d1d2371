import { stringify } from 'smol-toml';
import type { TomlValue } from './setting-kinds.js';

// Finds and edits statements in the text of config.toml. The TOML library gives values, but neither their positions nor
// the comments, and an edit must keep the user's comments and order.

/** A `[table]` or a `key = value`, from `start` to just before `end`, without the comment that follows it. */
interface Statement {
  /** The full dotted key, including its table, as `plainKey` spells it. */
  key: string;
  /** For an assignment, where its value starts. */
  valueAt?: number;
  start: number;
  end: number;
}

/** A string in any of TOML's four kinds of quotes, a comment, a line break, a bare word, or any other character. */
const TOKEN = /"""(?:\\[^]|[^\\])*?"{3,5}|'''[^]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|\n|[\w.-]+|\S/g;

/** The spelling in which keys are compared: lower case, without quotes or spaces, and with `_` for `-`. */
export const plainKey = (key: string): string =>
  key
    .replace(/[\s"']/g, '')
    .toLowerCase()
    .replaceAll('-', '_');

/** A statement ends at the first line break outside brackets, so a list may span several lines. */
export function statementsOf(text: string): Statement[] {
  const statements: Statement[] = [];
  let table = '';
  let depth = 0;
  let current: Omit<Statement, 'key'> | undefined;
  for (const { 0: token, index } of `${text}\n`.matchAll(TOKEN)) {
    if (token.startsWith('#')) continue;
    if (token !== '\n') {
      current ??= { start: index, end: index };
      current.end = index + token.length;
      if (token === '=') current.valueAt ??= current.end;
      depth += Number(token === '[' || token === '{') - Number(token === ']' || token === '}');
    } else if (current && depth <= 0) {
      const name = plainKey(text.slice(current.start, current.valueAt ?? current.end)).replace(/[[\]=]/g, '');
      if (current.valueAt === undefined) table = `${name}.`;
      statements.push({ ...current, key: current.valueAt === undefined ? name : table + name });
      current = undefined;
      depth = 0;
    }
  }
  return statements;
}

/** The line that sets a key. Failing that, the first line of a key below it, or else the line of a table above it. */
export function lineOf(text: string, typed: string): number | undefined {
  const key = plainKey(typed);
  const statements = statementsOf(text);
  const found =
    statements.findLast((each) => each.key === key) ??
    statements.find((each) => each.key.startsWith(`${key}.`)) ??
    statements.findLast((each) => key.startsWith(`${each.key}.`));
  return found && text.slice(0, found.start).split('\n').length;
}

const valueText = (value: TomlValue): string => stringify({ value }).trim().slice('value = '.length);

const keyText = (key: string): string =>
  key
    .split('.')
    .map((step) => (/^[\w-]+$/.test(step) ? step : valueText(step)))
    .join('.');

export const header = (table: string): string => `[${keyText(table)}]`;
export const assignment = (key: string, value: TomlValue): string => `${keyText(key)} = ${valueText(value)}`;

/**
 * Replaces a key's value, or adds the key to the innermost table that can take it.
 * @param ownTable The table to start for it, if the file has nothing of that table yet.
 */
export function withAssignment(before: string, key: string, value: TomlValue, ownTable?: string): string {
  const text = before.replace(/\n?$/, '\n');
  const statements = statementsOf(text);
  const plain = plainKey(key);
  const old = statements.find((each) => each.key === plain && each.valueAt !== undefined);
  if (old) {
    // The new value replaces the whole of the old one. Comments inside a list would go with it, so they move above it.
    const tokens = text.slice(old.start, old.end).match(TOKEN) ?? [];
    const comments = tokens.flatMap((token) => (token.startsWith('#') ? `${token}\n` : [])).join('');
    return `${text.slice(0, old.start)}${comments}${text.slice(old.start, old.valueAt)} ${valueText(value)}${text.slice(old.end)}`;
  }
  const keyWithin = (table: string): string => key.split('.').slice(table.split('.').length).join('.');
  if (ownTable && !statements.some((each) => `${each.key}.`.startsWith(`${plainKey(ownTable)}.`)))
    return `${text}\n${header(ownTable)}\n${assignment(keyWithin(ownTable), value)}\n`;

  const headers = statements.filter(({ valueAt }) => valueAt === undefined);
  const [innermostTable] = headers
    .filter((each) => plain.startsWith(`${each.key}.`))
    .sort((a, b) => b.key.length - a.key.length);
  const nextTable = headers.find(({ start }) => start > (innermostTable?.start ?? -1));
  const last = statements.findLast(({ start }) => start < (nextTable?.start ?? Infinity));
  // The new line goes right after the last statement of its table. Any further down, it could come between the next
  // table and the comment above that.
  const at = last ? text.indexOf('\n', last.end) + 1 : nextTable ? 0 : text.length;
  const line = assignment(innermostTable ? keyWithin(innermostTable.key) : key, value);
  return `${text.slice(0, at)}${line}\n${text.slice(at)}`;
}
