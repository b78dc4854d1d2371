import { formatDate } from '../base/dates.js';
import type { JsonPath } from '../base/raw-path.js';
import { listed, plural } from '../base/text.js';
import { formatSize } from '../base/units.js';
import { restartFinderAdvice } from '../finder/client/dead-finders.js';
import type { RestoreJson } from '../operations/json.js';
import type { PeerStatus } from '../status/peer-status.js';
import type { Protection } from '../status/protection.js';
import type { ShownVerdict } from '../status/status.js';
import type { Verdict } from '../status/verdict.js';
import type { Terminal } from './terminal.js';

const SHOWN = 50;

const colourOf = (protection: Protection): 'green' | 'yellow' | 'red' =>
  protection === 'protected' ? 'green' : protection === 'lost' ? 'red' : 'yellow';

const COLOUR_OF_LEVEL = { safe: 'green', 'at-risk': 'yellow', unsafe: 'red' } as const;

/** The headline, and the mend of the worst reason unless the headline has it. */
export function headlineLines({ headline, reasons: [worst] }: Verdict): string[] {
  return worst && !headline.includes(worst.mend) ? [headline, `To mend it: ${worst.mend}`] : [headline];
}

export function printHeadline(terminal: Terminal, verdict: Verdict): void {
  const [headline, ...mend] = headlineLines(verdict);
  terminal.say(headline, COLOUR_OF_LEVEL[verdict.level]);
  for (const line of mend) terminal.say(line);
}

/** The verdict with the mend of its worst reason, and then what the holders have. A daemon of 0.1.0 gives no verdict. */
export function printVerdict(
  terminal: Terminal,
  { verdict, atHolders, summary, protection }: Partial<ShownVerdict> & { summary: string; protection: Protection },
): void {
  if (!verdict) return terminal.say(summary, colourOf(protection));
  printHeadline(terminal, verdict);
  if (atHolders && protection !== 'none') terminal.say(atHolders);
}

/** The first of many lines, and how many more there are. */
export function firstLines(lines: string[], total = lines.length, most = SHOWN): string[] {
  return total > most ? [...lines.slice(0, most), `... and ${total - most} more; --json lists them.`] : lines;
}

export function printPeers(terminal: Terminal, peers: PeerStatus[]): void {
  const space = (used: number, quota: number | null): string =>
    `${formatSize(used)}${quota === null ? '' : ` of ${formatSize(quota)}`}`;
  terminal.table([
    ['PEER', 'STATE', 'LAST SEEN', 'MODE', 'KEEPS FOR US', 'WE KEEP', 'UPTIME', 'PROOFS', 'SPEED', 'SITE', ''],
    ...peers.map((peer) => [
      peer.name,
      peer.retiring ? `${peer.state}, retiring` : peer.state,
      peer.online ? 'now' : peer.lastSeen ? formatDate(peer.lastSeen).slice(0, 16) : 'never',
      peer.kind === 'folder' ? 'folder' : peer.relayed ? 'relayed' : peer.mode,
      space(peer.storedBytes, peer.getBytes),
      peer.kind === 'folder' ? '-' : space(peer.heldBytes, peer.giveBytes),
      `${Math.round(peer.uptime * 100)}%`,
      peer.proofsFailed > 0 ? `${peer.proofsPassed}, ${peer.proofsFailed} failed` : String(peer.proofsPassed),
      peer.bytesPerSecond ? `${formatSize(peer.bytesPerSecond)}/s` : '-',
      // A daemon that is older than the command knows no sites.
      peer.site ?? '',
      peer.comment,
    ]),
  ]);
}

export function restoredLine({
  restored,
  bytes,
  alreadyThere,
  to,
  inPlace,
}: RestoreJson & { inPlace?: JsonPath[] }): string {
  const places = inPlace?.map(({ path }) => path);
  const where = !places
    ? `into ${to}`
    : places.length > 0 && places.length <= 5
      ? `in place, in ${listed(places)}`
      : 'in place';
  return `Restored ${plural(restored, 'file')} (${formatSize(bytes)}) ${where}${alreadyThere > 0 ? `; ${alreadyThere} ${alreadyThere === 1 ? 'was' : 'were'} there already` : ''}.`;
}

export function listKept(terminal: Terminal, { kept, keptCount }: Pick<RestoreJson, 'kept' | 'keptCount'>): void {
  const lines = kept.map(({ path }) => `Kept, though it differs: ${path}`);
  for (const line of firstLines(lines, keptCount, 10)) terminal.notice(line);
}

/** Names the links and files that give way to a folder. A daemon of release 0.1.0 does not list them. */
export function displacedLines({ displaced = [] }: Partial<RestoreJson>, deed: string): string[] {
  return firstLines(displaced.map(({ path }) => `${deed} the link or file that has a folder's place: ${path}`));
}

/** A daemon of release 0.1.0 does not look at what lies beside the restored files. */
function explainNeighbours(
  terminal: Terminal,
  { extra = [], extraCount = 0, journals = [] }: Partial<RestoreJson>,
): void {
  const lines = extra.map(({ path }) => `Not in the snapshot, and left as it is: ${path}`);
  for (const line of firstLines(lines, extraCount, 10)) terminal.notice(line);
  for (const { path } of journals)
    terminal.notice(
      `Warning: ${path} is a journal of another time than the restored database, and would be applied to it. ` +
        'Move it away, with any -shm file, before the database is opened.',
    );
}

/** Says on stderr what a restore did not do. */
export function explainRestore(terminal: Terminal, report: RestoreJson): void {
  const { failed, failedCount, keptCount, leftOut, unsettled, needs, deadFinders } = report;
  for (const line of firstLines(
    failed.map(({ path, reason }) => `Not restored: ${path}: ${reason}`),
    failedCount,
  ))
    terminal.notice(line);
  listKept(terminal, report);
  if (keptCount > 0)
    terminal.notice(
      `${plural(keptCount, 'existing file')} stayed untouched. To overwrite, restore with --replace always.`,
    );
  explainNeighbours(terminal, report);
  for (const { what, count, example } of leftOut)
    terminal.notice(`Left out: the ${what} of ${count > 1 ? `${count} files, such as ` : ''}${example.path}`);
  for (const line of firstLines(
    unsettled.map(({ path }) => `Perhaps torn, as it changed while it was backed up: ${path}`),
  ))
    terminal.notice(line);
  const renamed = report.renamed?.map(({ wanted, path }) => `Renamed for this system: ${wanted.path} is ${path}`);
  for (const line of firstLines(renamed ?? [], report.renamedCount)) terminal.notice(line);
  if (failedCount > 0) terminal.notice(`${plural(failedCount, 'file')} could not be restored.`);
  if (needs.length > 0 && deadFinders) {
    terminal.notice(`Too few holders answer. More of these are needed: ${listed(needs)}.`);
    terminal.notice(restartFinderAdvice(deadFinders));
  } else if (needs.length > 0) {
    terminal.notice(
      `Too few holders answer. Bring ${needs.length > 1 ? 'more of ' : ''}${listed(needs)} online and run this again; it carries on where it stopped.`,
    );
  }
}
