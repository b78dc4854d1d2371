import { UsageError } from '../base/errors.js';
import { parseCommands } from '../jobs/command.js';
import type { Job } from '../jobs/job.js';
import { JOB_LIMITS } from '../jobs/limits.js';
import { checkIsStrict } from '../jobs/shell.js';
import type { Setting, TomlValue } from './setting-kinds.js';

const HOW = 'Write streams = { "NAME" = "COMMAND" }, or a list of "NAME = COMMAND".';

/** A table of streams as the list that stands for it. TOML reads a name with a dot and no quotes as a table in a table. */
export function streamsAsList(table: object, above = ''): string[][] {
  return Object.entries(table).flatMap(([key, value]: [string, unknown]) => {
    if (typeof value === 'object' && value !== null && !Array.isArray(value))
      return streamsAsList(value, `${above}${key}.`);
    return [[above + key, ...([value].flat() as string[])]];
  });
}

/** @throws UsageError for a list of tables, as other tools have it, which would otherwise be refused as any such list is. */
export function checkIsNoListOfTables(written: unknown): void {
  const isText = (item: unknown): boolean => [item].flat().every((word) => typeof word === 'string');
  if (Array.isArray(written) && !written.every(isText))
    throw new UsageError(`A stream is its name and its command, both as text. ${HOW}`);
}

/** `"NAME = LINE"`, `["NAME", "LINE"]` or `["NAME", "program", "argument"]`. */
function parseStream(item: string | string[]): Job['streams'][number] {
  const [written, ...words] = typeof item === 'string' ? (/^([^=:]*)[=:](.*)$/s.exec(item)?.slice(1) ?? []) : item;
  if (written === undefined || words.length === 0) throw new UsageError(`A stream needs a name and a command. ${HOW}`);
  const name = written.trim();
  if (!/^[^/\p{Cc}]+$/u.test(name) || /^\.\.?$/.test(name) || Buffer.byteLength(name) > 255)
    throw new UsageError(`A stream's name is that of a file, without a slash, such as db.sql. ${HOW}`);
  const [command] = parseCommands([words.length === 1 ? words[0]!.trim() : words]);
  if (typeof command === 'string') checkIsStrict(command);
  return { name, command: command! };
}

export const streams: Setting<Job['streams']> = {
  fallback: [],
  phrases: true,
  parse(written: TomlValue) {
    checkIsNoListOfTables(written);
    const all = (Array.isArray(written) ? written : [String(written)]).filter((item) => item !== '').map(parseStream);
    if (all.length > JOB_LIMITS.streams) throw new UsageError(`A job has at most ${JOB_LIMITS.streams} streams.`);
    const twice = all.find(({ name }, at) => all.findIndex((each) => each.name === name) < at);
    if (twice) throw new UsageError(`Two streams have the name ${twice.name}.`);
    return all;
  },
};
