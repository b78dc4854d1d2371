import type { Kit } from '../node/kit.js';
import type { Status } from '../status/status.js';
import type { Reason } from '../status/verdict.js';
import { failed, type Finding, ok, warning } from './check.js';

const NEW_KIT = 'Run "dibs kit --out FILE", and keep that page away from this machine.';
/** Attention codes that another check covers, and that `checkBackup` therefore leaves out. */
const CHECKED_APART = ['kit', 'watches', 'daemon', 'config'];

/** A daemon of release 0.1.0 gives no verdict. */
const reasonsOf = ({ verdict }: Partial<Status>): Reason[] => verdict?.reasons ?? [];

/** @param page The kit as it was read from a file, and the ways to holders that there are now. */
export function checkKit(status: Status, page?: { kit: Kit; ways: string[] }): Finding {
  if (!page) {
    if (!status.kitSaved)
      return failed('No kit that leads to a holder has been saved, so nothing could be recovered.', NEW_KIT);
    const stale = reasonsOf(status).find(({ code }) => code === 'kit');
    if (stale) return (status.verdict.level === 'unsafe' ? failed : warning)(stale.message, NEW_KIT);
    return ok('A kit was saved that still leads to a holder. To try the page itself: dibs drill --kit FILE');
  }
  const { key, peers, folders, finders } = page.kit;
  if (key.identity.fingerprint !== status.fingerprint) return failed('That is the kit of another node.', NEW_KIT);
  const inKit = [
    ...peers.flatMap(({ id, addresses }) => (addresses.length > 0 ? addresses : ['']).map((place) => `${id} ${place}`)),
    ...status.peers.flatMap(({ id, kind }) => (kind === 'folder' ? folders.map((path) => `${id} ${path}`) : [])),
    ...finders.map((url) => `finder ${url}`),
  ];
  return inKit.some((way) => page.ways.includes(way))
    ? ok('That kit is whole, has the key of this node, and leads to a holder.')
    : failed('That kit has the key, but names no holder that can still be reached.', NEW_KIT);
}

export function checkBackup(status: Status): Finding {
  const { protection, attention } = status;
  // A fault of the kit or the daemon fails another check, but this one must not then say that the backup survives.
  const isStored = protection === 'protected' || protection === 'degraded';
  const summary = isStored && reasonsOf(status).length > 0 ? status.atHolders : status.summary;
  const advice = attention
    .filter(({ code }) => !CHECKED_APART.includes(code))
    .map(({ message }) => message.replaceAll('\n', ' '))
    .join('\n');
  if (protection === 'protected') {
    const worst = reasonsOf(status).find(({ code }) => !CHECKED_APART.includes(code));
    if (!worst) return advice === '' ? ok(summary) : warning(summary, advice);
    const remedy = advice.includes(worst.message) ? advice : [worst.mend, advice].filter(Boolean).join('\n');
    // Whatever the verdict, this is only a warning: scripts rely on doctor's exit code for a `protected` backup.
    return warning(worst === status.verdict.reasons[0] ? status.verdict.headline : worst.message, remedy);
  }
  const first = protection === 'none' ? 'Choose what to keep with "dibs add FOLDER", and run: dibs backup' : undefined;
  const remedy = [advice, first ?? 'Bring the holders online, and run: dibs repair'].filter(Boolean).join('\n');
  return (protection === 'degraded' ? warning : failed)(summary, remedy);
}
