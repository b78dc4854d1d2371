import { messageOf } from '../base/errors.js';
import type { Protection } from '../status/protection.js';
import type { Verdict } from '../status/verdict.js';
import type { Ask } from './connect.js';
import { headlineLines } from './reports.js';
import type { Terminal } from './terminal.js';

/**
 * What to tell the user once a holder has left or begun to retire: nothing if the backup is safe, and else the verdict.
 * The saved kit may have led through that holder, so its fault is named even if it is not the worst.
 */
export async function linesAfterLeaving(terminal: Terminal, ask: Ask): Promise<string[]> {
  let verdict: Verdict | undefined;
  let protection: Protection;
  try {
    ({ verdict, protection } = await ask('status', {}, terminal.asInterimCall()));
  } catch (error) {
    // The change has been made, and the command must still report it.
    return [`Whether the backup is still safe is not known: ${messageOf(error).split('\n')[0]} See: dibs status`];
  }
  // A daemon of release 0.1.0 gives no verdict, and a node that only holds has no backup for one to be about.
  if (!verdict || verdict.level === 'safe' || protection === 'none') return [];
  const kit = verdict.reasons.find(({ code }) => code === 'kit');
  const aboutKit = kit && kit !== verdict.reasons[0] ? [`${kit.message} To mend it: ${kit.mend}`] : [];
  return [...headlineLines(verdict), ...aboutKit];
}

/** With `--json`, standard output has only the result, so the lines go to standard error. */
export function printAfterLeaving(terminal: Terminal, lines: string[]): void {
  for (const line of lines) {
    if (terminal.json) terminal.notice(line);
    else terminal.say(line, 'yellow');
  }
}
