import { parse, stringify, TomlError } from 'smol-toml';
import { UsageError } from '../base/errors.js';
import { type SettingKey, settingKey, SETTINGS, type Settings, type Written } from './settings.js';

export interface Config {
  text: string;
  /** What the file sets. */
  written: Partial<Record<SettingKey, Written>>;
  settings: Settings;
}

export function firstConfig(listen: string): string {
  return `# Settings of dibs. Edit this file or use "dibs config set KEY VALUE"; a running daemon picks changes up.
# "dibs config get" shows every setting.

# Where peers reach this machine, or "none" if they cannot.
listen = ${JSON.stringify(listen)}

# The address to give to peers, if it is not that of this machine (a router that forwards the port, say).
# announce = "home.example.org:6363"

# What to leave out, as in .gitignore.
# exclude = ["node_modules", "*.tmp"]
`;
}

function* leavesOf(table: object, prefix = ''): Generator<[string, unknown]> {
  for (const [key, value] of Object.entries(table) as [string, unknown][]) {
    const isTable = typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
    if (isTable) yield* leavesOf(value, `${prefix}${key}.`);
    else yield [prefix + key, value];
  }
}

const plainKey = (key: string): string =>
  key
    .replace(/[\s"']/g, '')
    .toLowerCase()
    .replaceAll('-', '_');

/** For each line, the table that it is in, and the dotted key that it sets, if any. */
function outline(lines: string[]): { table: string; key?: string; isHeader: boolean }[] {
  let table = '';
  return lines.map((line) => {
    const header = /^\s*\[([\w\s."'-]+)\]\s*(#.*)?$/.exec(line)?.[1];
    if (header) table = `${plainKey(header)}.`;
    const key = /^([\w\s."'-]+)=/.exec(line)?.[1];
    return { table, key: key && table + plainKey(key), isHeader: !!header };
  });
}

function parseToml(text: string, path: string): object {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = error.message.split('\n')[0]!.replace('Invalid TOML document: ', '');
    throw new UsageError(`${path}, line ${error.line}: ${reason}. Text needs quotes, as in: poll_interval = "10m"`);
  }
}

/** @throws UsageError, which names the line. */
export function parseConfig(text: string, path: string): Config {
  const written: Config['written'] = {};
  const settings = Object.fromEntries(Object.entries(SETTINGS).map(([key, each]) => [key, each.parse(each.fallback)]));
  for (const [typed, value] of leavesOf(parseToml(text, path))) {
    try {
      const key = settingKey(typed);
      if (key in written) throw new UsageError('It is set twice.');
      if (Array.isArray(value) && value.some((each) => typeof each !== 'string'))
        throw new UsageError('A list holds text in quotes.');
      settings[key] = SETTINGS[key].parse((written[key] = value as Written));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      const line = outline(text.split('\n')).findIndex(({ key }) => key === plainKey(typed)) + 1;
      throw new UsageError(`${path}${line > 0 ? `, line ${line}` : ''}, ${typed}: ${error.message}`);
    }
  }
  return { text, written, settings: settings as Settings };
}

export function parses(text: string): boolean {
  try {
    return !!parse(text);
  } catch {
    return false;
  }
}

/** The value that words on a command line stand for. */
export function writtenFrom(key: SettingKey, words: string[]): Written {
  const text = words.join(' ').trim();
  if (Array.isArray(SETTINGS[key].fallback)) {
    return text.startsWith('[') && parses(`list = ${text}`)
      ? (parse(`list = ${text}`).list as string[])
      : words.filter(Boolean);
  }
  const { fallback } = SETTINGS[key];
  const value = SETTINGS[key].parse(text);
  return (typeof fallback !== 'string' || key === 'data_pieces') && value !== undefined ? (value as Written) : text;
}

/** Sets one key, and keeps the comments and the order of the file. */
export function withSetting(text: string, key: SettingKey, value: Written, path: string): string {
  const lines = text.replace(/\n$/, '').split('\n');
  const shape = outline(lines);
  const assignment = (table: string): string =>
    `${key.slice(table.length)} = ${stringify({ value }).trim().slice('value = '.length)}`;
  const at = shape.findIndex((line) => line.key === key);
  if (at >= 0) {
    const length = lines.slice(at).findIndex((_, extra) => parses(lines.slice(at, at + extra + 1).join('\n'))) + 1;
    const last = lines[at + Math.max(0, length - 1)]!;
    const hash = [...last.matchAll(/\s*#/g)].find(({ index }) => length === 1 && parses(last.slice(0, index)));
    lines.splice(at, Math.max(1, length), assignment(shape[at]!.table) + (hash ? last.slice(hash.index) : ''));
  } else {
    const header = shape.findIndex(({ table, isHeader }) => isHeader && key.startsWith(table));
    const firstHeader = shape.findIndex(({ isHeader }) => isHeader);
    if (header >= 0) lines.splice(header + 1, 0, assignment(shape[header]!.table));
    else lines.splice(firstHeader >= 0 ? firstHeader : lines.length, 0, assignment(''));
  }
  const changed = `${lines.join('\n')}\n`;
  const inline = parses(text) && !parses(changed);
  if (inline)
    throw new UsageError(
      `${path} sets ${key.split('.')[0]} in a way that dibs cannot edit. Change ${key} in an editor.`,
    );
  parseConfig(changed, path);
  return changed;
}
