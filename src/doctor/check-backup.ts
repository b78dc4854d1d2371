import type { Kit } from '../node/kit.js';
import type { Status } from '../status/status.js';
import { failed, type Finding, ok, warning } from './check.js';

const NEW_KIT = 'Run "dibs kit --out FILE", and keep that page away from this machine.';
/** Attention codes that another check covers, and that `checkBackup` therefore leaves out. */
const CHECKED_APART = ['kit', 'watches', 'daemon', 'config'];

/** @param page The kit as it was read from a file, and the ways to holders that there are now. */
export function checkKit(status: Status, page?: { kit: Kit; ways: string[] }): Finding {
  if (!page) {
    if (!status.kitSaved)
      return failed('No kit that leads to a holder has been saved, so nothing could be recovered.', NEW_KIT);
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

export function checkBackup({ protection, summary, attention }: Status): Finding {
  const advice = attention
    .filter(({ code }) => !CHECKED_APART.includes(code))
    .map(({ message }) => message.replaceAll('\n', ' '))
    .join('\n');
  if (protection === 'protected') return advice === '' ? ok(summary) : warning(summary, advice);
  const first = protection === 'none' ? 'Put files in the watched folder, or run: dibs backup PATH' : undefined;
  const remedy = [advice, first ?? 'Bring the holders online, and run: dibs repair'].filter(Boolean).join('\n');
  return (protection === 'degraded' ? warning : failed)(summary, remedy);
}
