import { UsageError } from '../../base/errors.js';
import type { Level } from '../level.js';
import { JOB_LIMITS } from '../limits.js';
import { parseSchedule } from '../schedule.js';
import type { Ledger } from './bacula-ledger.js';
import { reasonFor } from './bacula-reasons.js';
import { allIn, oneIn } from './bacula-resources.js';
import { type Directive, keyOf } from './bacula-syntax.js';
import { baculaFlag } from './bacula-units.js';

/** Bacula's `Catalog` compares the disk with what was recorded, and dibs's `catalog` checks what was stored. */
const LEVELS: Record<string, [type: string, level: Level]> = {
  full: ['backup', 'full'],
  base: ['backup', 'full'],
  incremental: ['backup', 'incremental'],
  since: ['backup', 'incremental'],
  virtualfull: ['backup', 'incremental'],
  differential: ['backup', 'differential'],
  initcatalog: ['verify', 'catalog'],
  volumetocatalog: ['verify', 'catalog'],
  catalog: ['verify', 'disk'],
  disktocatalog: ['verify', 'disk'],
  data: ['verify', 'data'],
};
/** The levels that dibs has no exact match for. */
const NEAREST = ['base', 'since', 'virtualfull', 'initcatalog'];

/** The dibs level for a job of that type, if the word names one. */
export function levelOf(directive: Directive, word: string, type: string, ledger: Ledger): Level | undefined {
  const key = keyOf(word);
  const [ofType, level] = Object.hasOwn(LEVELS, key) ? LEVELS[key]! : [];
  if (!level) ledger.lose(directive, 'that is not a level of Bacula, so the usual one is used');
  else if (ofType !== type) ledger.change(directive, `a ${type} job has no such level, and runs at its usual one`);
  else if (NEAREST.includes(key))
    ledger.change(directive, `every snapshot is complete by itself, so the level is ${level}`);
  else ledger.take(directive);
  return ofType === type ? level : undefined;
}

function scheduleOf(run: Directive, type: string, ledger: Ledger): { text: string; pools: string[] } {
  const words = run.words.filter((word) => word !== ',');
  const when: string[] = [];
  const pools: string[] = [];
  let level: Level | undefined;
  for (let at = 0; at < words.length; at++) {
    const word = words[at]!;
    const key = keyOf(word);
    const value = words[at + 1] === '=' ? (words[at + 2] ?? '') : undefined;
    if (value !== undefined) at += 2;
    if (key === 'level' || (value === undefined && Object.hasOwn(LEVELS, key)))
      level = levelOf(run, value ?? key, type, ledger);
    else if (value === undefined) when.push(key);
    else {
      if (key.endsWith('pool')) pools.push(value);
      ledger.leave(run, `${word.slice(0, 40)}= is left out of the schedule: ${reasonFor('job', key)}`);
    }
  }
  return { text: [...(level ? [level] : []), ...(when.length > 0 ? when : ['hourly'])].join(' '), pools };
}

/** A Schedule's runs as dibs writes them, and the pools that they name. */
export function schedulesOf(
  schedule: Directive | undefined,
  type: string,
  ledger: Ledger,
): { schedules: string[]; pools: string[] } {
  const found: { schedules: string[]; pools: string[] } = { schedules: [], pools: [] };
  const isEnabled = ledger.read(oneIn(schedule, 'enabled'), baculaFlag, 'yes or no') ?? true;
  const runs = allIn(schedule, 'run');
  if (!isEnabled) ledger.leaveRest(runs, 'its Schedule is not enabled');
  else if (runs.length > JOB_LIMITS.schedules)
    ledger.lose(schedule!, `only the first ${JOB_LIMITS.schedules} of its runs are taken`);
  for (const run of isEnabled ? runs.slice(0, JOB_LIMITS.schedules) : []) {
    const { text, pools } = scheduleOf(run, type, ledger);
    try {
      parseSchedule(text);
      ledger.take(run);
      found.schedules.push(text);
      found.pools.push(...pools);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      ledger.lose(run, error.message.split('\n')[0]!.replace(/\.$/, ''));
    }
  }
  return found;
}
