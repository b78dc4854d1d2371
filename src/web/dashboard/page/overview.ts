import { formatSize } from '../../../base/units.js';
import { attention } from './attention.js';
import { sizeChart } from './chart.js';
import { type Child, h } from './dom.js';
import { calling } from './forms.js';
import { headlineOf } from './headline.js';
import { icon } from './icons.js';
import { actions, button, card, linkButton, loaded, named, when } from './parts.js';
import { stateBadge } from './peers.js';
import { linkTo } from './route.js';
import { setup } from './setup.js';
import { fetching, type LiveStatus } from './state.js';
import { counted, momentOf, visible } from './words.js';
import { work } from './work.js';

const LOST_SHOWN = 20;

/**
 * A button that backs up at once if one job has all the files, and a link to the jobs if several do. It never runs a
 * job that has no files, whose empty snapshot would pass for a fresh backup.
 */
function backUpNow({ jobs, jobsWithFiles }: LiveStatus, look: string): Child {
  const known = jobs.filter(({ name }) => jobsWithFiles.includes(name));
  if (!known[0]) return undefined;
  return jobsWithFiles.length === 1
    ? button('Back up now', calling('jobRun', { name: known[0].name }), look)
    : linkButton('Run a backup', linkTo('jobs'), look);
}

function hero(live: LiveStatus): Child {
  const { verdict, atHolders, protection, peers, activity } = live;
  const { tone, title, sentence } = headlineOf(live);
  const [worst] = verdict.reasons;
  const needsSite = verdict.reasons.some(({ code }) => code === 'site' || code === 'fire');
  const needsRepair = protection === 'degraded' || protection === 'lost';
  return h(
    'section',
    { class: `card hero is-${tone}`, 'data-key': 'hero' },
    h('div', `emblem ${tone}`, icon(tone)),
    h(
      'div',
      'verdict',
      h('h1', { tabindex: -1 }, title),
      h('p', '', visible(sentence)),
      worst && !sentence.includes(worst.mend) && h('p', '', h('strong', '', 'To mend it: '), visible(worst.mend)),
      protection !== 'none' && h('p', 'soft', visible(atHolders)),
      activity !== 'idle' && h('p', 'soft', 'Newer changes may not be in a snapshot yet.'),
    ),
    peers.length > 0 &&
      actions(
        needsRepair && button('Repair', calling('repair', {}), ''),
        needsSite && linkButton('Set the sites', linkTo('peers')),
        backUpNow(live, needsRepair ? 'plain' : ''),
      ),
  );
}

/** The words beneath the number of peers that can be lost. */
function marginHint({ verdict, protection, canLose, canLoseWithKit, kitSaved, peers }: LiveStatus): string {
  if (protection !== 'protected' && protection !== 'degraded') return 'not all can be recovered';
  if (!kitSaved) return 'no usable kit is saved';
  if (verdict.level === 'unsafe') return 'a recovery would fail';
  const offline = peers.filter(({ online }) => !online).length;
  if (offline > 0) return `${offline} offline now`;
  if (canLoseWithKit < canLose) return 'with the saved kit';
  return canLoseWithKit > 0 ? 'whichever they are' : 'there is none to spare';
}

function figures(live: LiveStatus): Child {
  const { canLoseWithKit, peers, latestSnapshotTime, snapshots, now } = live;
  const total = (key: 'storedBytes' | 'heldBytes'): string =>
    formatSize(peers.reduce((sum, peer) => sum + peer[key], 0));
  const figure = (term: string, value: Child, below: string): Child =>
    h('div', 'card', h('dt', '', term), h('dd', 'figure', value), h('dd', 'hint', below));
  return h(
    'dl',
    { class: 'figures', 'data-key': 'figures' },
    figure('Peers you can lose', `${canLoseWithKit} of ${peers.length}`, marginHint(live)),
    figure(
      'Last backup',
      when(latestSnapshotTime, now),
      latestSnapshotTime ? momentOf(latestSnapshotTime) : 'no snapshot',
    ),
    figure('Stored at peers', total('storedBytes'), `in ${counted(snapshots, 'snapshot')}`),
    figure('Held for others', total('heldBytes'), 'on this machine'),
  );
}

function lostFilesCard({ lostFiles }: LiveStatus): Child {
  if (lostFiles.length === 0) return undefined;
  const more = lostFiles.length > LOST_SHOWN && h('p', 'hint', 'There are more. To list them: dibs verify');
  const items = lostFiles.slice(0, LOST_SHOWN).map(({ path }) => h('li', '', named(path)));
  return card('Files that cannot be rebuilt', undefined, h('ul', '', items), more);
}

function peersAndSize({ peers, snapshots, latestSnapshot }: LiveStatus): Child {
  const rows = peers.map((peer) =>
    h(
      'li',
      '',
      icon(peer.kind === 'node' ? 'node' : 'disk'),
      h('span', 'grow', named(peer.name)),
      h('span', 'soft', formatSize(peer.storedBytes)),
      stateBadge(peer),
    ),
  );
  return h(
    'div',
    { class: 'halves', 'data-key': 'glance' },
    card('Peers', h('a', { href: linkTo('peers') }, 'Manage'), h('ul', 'lines', rows)),
    card(
      'Size over time',
      h('a', { href: linkTo('history') }, 'Browse'),
      loaded(fetching('snapshots', {}, [snapshots, latestSnapshot]), sizeChart),
    ),
  );
}

export function overview(live: LiveStatus): Child {
  const steps = setup(live);
  const activity = work(live, true);
  if (!steps) return [hero(live), activity, figures(live), attention(live), lostFilesCard(live), peersAndSize(live)];
  const others = live.attention.filter(({ code }) => code !== 'no-peers' && code !== 'kit');
  return [hero(live), activity, steps, attention(live, others), lostFilesCard(live)];
}
