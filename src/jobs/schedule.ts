import { Cron } from 'croner';
import { DAY, HOUR, MINUTE } from '../base/clock.js';
import { reasonOf, UsageError } from '../base/errors.js';
import { parseDuration } from '../base/units.js';
import { type NextWallTime, parseCalendar, type WallTime } from './calendar.js';
import { ALL_LEVELS, type Level } from './level.js';
import { JOB_LIMITS } from './limits.js';

export interface Schedule {
  text: string;
  level: Level | undefined;
  /** Set if it runs more often than its words suggest. */
  warning?: string;
  /** The first run later than that instant. */
  next(after: number): number | undefined;
}

/** Intervals count from the first Monday of 1970, so that `every 1w` starts each week. */
const ORIGIN: WallTime = 4 * DAY;
/** A schedule that has no run after this date, such as `feb 30`, has none at all. */
const REFERENCE_DATE = Date.UTC(2020, 0, 1);

const offsetAt = (time: number): number => -new Date(time).getTimezoneOffset() * MINUTE;

/**
 * The instant at which the local clock shows a wall time. If daylight saving repeats that time, it is the first of the
 * two. If it skips that time, the instant is later by the length of the jump: 2:30 becomes 3:30.
 */
const instantOf = (wall: WallTime): number => new Date(new Date(wall).toISOString().slice(0, -1)).getTime();

function inLocalTime(nextWall: NextWallTime): Schedule['next'] {
  return (after) => {
    let soonest: number | undefined;
    // When the clock jumps from 2:00 to 3:00, a run at 2:30 happens at 3:30. It is still to come at 3:10, so the search
    // starts from the offset before the jump. And a run at 3:15 comes sooner, so the search goes on until it reaches a
    // wall time that was not skipped.
    const start: WallTime = after + Math.min(offsetAt(after), offsetAt(after - DAY));
    for (let wall = nextWall(start); wall !== undefined; wall = nextWall(wall)) {
      const time = instantOf(wall);
      if (time <= after) continue;
      soonest = Math.min(time, soonest ?? time);
      if (time + offsetAt(time) === wall) break;
    }
    return soonest;
  };
}

function parseInterval(text: string): Schedule['next'] {
  const ms = parseDuration(/^[a-z]/.test(text) ? `1 ${text}` : text);
  if (ms < JOB_LIMITS.shortestIntervalMs) throw new UsageError('The shortest interval is 1s.');
  const nextWall = (after: WallTime): WallTime => ORIGIN + (Math.floor((after - ORIGIN) / ms) + 1) * ms;
  // A short interval must not stand still for the hour that daylight saving repeats.
  return ms > HOUR ? inLocalTime(nextWall) : (after) => nextWall(after + offsetAt(after)) - offsetAt(after);
}

function parseCron(text: string): NextWallTime {
  try {
    // Given no function to call, it starts no timer.
    // As in crontab(5), a day must fit both day fields if either starts with a star, and otherwise one of them.
    const [, , dayOfMonth = '', , weekday = ''] = text.split(' ');
    const domAndDow = dayOfMonth.startsWith('*') || weekday.startsWith('*');
    const cron = new Cron(text, { utcOffset: 0, mode: '5-part', domAndDow });
    return (after) => cron.nextRun(new Date(after))?.getTime();
  } catch (error) {
    throw new UsageError(`As cron, it needs minute, hour, day, month and weekday (${reasonOf(error)}).`);
  }
}

function parseWhen(text: string): Pick<Schedule, 'next' | 'warning'> {
  if (text === '') throw new UsageError('It says no time.');
  if (/^every (?!\d(st|nd|rd|th) )(\d+(\.\d+)? ?[a-z]|(second|minute|hour|day|week)$)/.test(text))
    return { next: parseInterval(text.slice('every '.length)) };
  const isCron = /^(@|cron )|\*/.test(text) || /^([\d,/-]*\d ){2}[\dlw,/?-]*[\dlw?] (?!at )\S+ [^\s:]+$/.test(text);
  if (isCron) return { next: inLocalTime(parseCron(text.replace(/^cron /, ''))) };
  const { next, warning } = parseCalendar(text.replace(/^every /, ''));
  return { next: inLocalTime(next), warning };
}

/** An optional level, then Bacula's date-time grammar, five cron fields, or `every 6h`. All are in local time. */
export function parseSchedule(typed: string): Schedule {
  if (typed.length > JOB_LIMITS.scheduleLength)
    throw new UsageError(`A schedule is longer than ${JOB_LIMITS.scheduleLength} characters.`);
  const text = typed.trim().replace(/\s+/g, ' ');
  const [start = '', word] = /^(?:level ?= ?)?([a-z]+)(?:[ :,]+|$)/.exec(text.toLowerCase()) ?? [];
  const level = ALL_LEVELS.find((each) => each === word);
  try {
    const { next, warning } = parseWhen(text.toLowerCase().slice(level ? start.length : 0));
    if (next(REFERENCE_DATE) === undefined) throw new UsageError('No day of any year fits it.');
    return { text, level, next, warning: warning && `"${text}" ${warning}` };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    throw new UsageError(
      `"${text}" is not a schedule. ${error.message}\nWrite it like "full 1st sun at 2:05", "5 2 * * 1-6" or "every 6h".`,
    );
  }
}

/** The instants after `after` at which any of a job's schedules is due, in order and each once. */
export function* runTimes({ schedules }: { schedules: Schedule[] }, after: number): Generator<number, undefined> {
  let coming = schedules.map((schedule) => schedule.next(after) ?? Infinity);
  for (let time = Math.min(...coming); time < Infinity; time = Math.min(...coming)) {
    yield time;
    coming = coming.map((each, index) => (each > time ? each : (schedules[index]!.next(time) ?? Infinity)));
  }
}

/** Where several runs fall together, the one that is made has the level that stands last in LEVELS. */
export const strongest = (levels: (Level | undefined)[]): Level | undefined =>
  ALL_LEVELS.findLast((level) => levels.includes(level));

export const levelAt = ({ schedules }: { schedules: Schedule[] }, time: number): Level | undefined =>
  strongest(schedules.filter((each) => each.next(time - 1) === time).map(({ level }) => level));
