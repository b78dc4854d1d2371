import { enter, NotLetIn } from './daemon.js';
import { type Child, h, patch } from './dom.js';
import { headlineOf } from './headline.js';
import { history as historyView } from './history.js';
import { icon } from './icons.js';
import { jobs } from './jobs.js';
import { forgetKit, kit } from './kit.js';
import { offers } from './offers.js';
import { overview } from './overview.js';
import { copyable, empty, named } from './parts.js';
import { peers } from './peers.js';
import { currentRoute, linkTo, type Query, type ViewName } from './route.js';
import { currentStatus, lastHeard, type LiveStatus, redraw, refresh, startDrawing } from './state.js';
import { momentOf } from './words.js';
import { work } from './work.js';

const VIEWS: Record<ViewName, (live: LiveStatus, query: Query) => Child> = {
  overview,
  peers,
  offers,
  jobs,
  kit,
  history: historyView,
};
const TABS = { overview: 'Overview', peers: 'Peers', history: 'History', jobs: 'Jobs', kit: 'Kit' } as const;

function currentView(): ViewName {
  const { view } = currentRoute();
  return Object.hasOwn(VIEWS, view) ? (view as ViewName) : 'overview';
}

/** Shown in place of the whole view when the daemon does not answer, since the last status may no longer be true. */
function unknownStatusCard(reason: Error): Child {
  const heard = lastHeard();
  const isLockedOut = reason instanceof NotLetIn;
  return h(
    'section',
    { class: 'card gate', role: 'alert', 'data-key': 'unknown' },
    h('div', 'emblem warn', icon('unknown')),
    h('h1', '', isLockedOut ? 'This browser needs a new link' : 'The state of your backup is unknown'),
    isLockedOut
      ? h('p', '', 'A link works once, and a visit ends with the daemon. To get in, run:')
      : h('p', '', reason.message, ' If it has stopped, nothing is backed up or checked. To start it and come back:'),
    copyable(isLockedOut ? 'dibs ui' : 'dibs start; dibs ui'),
    heard !== undefined && h('p', 'hint', `The last answer came at ${momentOf(heard)}.`),
  );
}

function sidebar(view: ViewName, live: LiveStatus | undefined): Child {
  const current = view === 'offers' ? 'peers' : view;
  const headline = live && headlineOf(live);
  const tabs = (Object.keys(TABS) as (keyof typeof TABS)[]).map((name) =>
    h('a', { href: linkTo(name), 'aria-current': name === current && 'page' }, icon(name), TABS[name]),
  );
  const skip = (event: Event): void => {
    event.preventDefault();
    focusHeading();
  };
  return h(
    'header',
    '',
    h('a', { class: 'skip', href: '#main', onclick: skip }, 'Skip to the content'),
    h('a', { class: 'brand', href: linkTo('overview') }, 'dibs'),
    h('nav', { 'aria-label': 'Views' }, tabs),
    h(
      'div',
      'whoami',
      live && h('strong', '', named(live.name)),
      h('span', { class: `badge ${headline?.tone ?? ''}`, role: 'status' }, headline?.title ?? 'Unknown'),
    ),
  );
}

function drawPage(): void {
  const view = currentView();
  const now = currentStatus();
  const live = now instanceof Error ? undefined : now;
  const content = live
    ? [
        view !== 'overview' && work(live, view === 'jobs'),
        h('div', { 'data-key': view }, VIEWS[view](live, currentRoute().query)),
      ]
    : now instanceof Error
      ? unknownStatusCard(now)
      : empty('Asking the daemon…');
  // The title says nothing of the backup: a tab out of sight is not kept up to date.
  document.title = `${view === 'offers' ? 'Offers' : TABS[view]} · dibs`;
  patch(document.getElementById('page')!, [sidebar(view, live), h('main', { id: 'main' }, content)]);
}

function focusHeading(): void {
  document.querySelector('h1')?.focus();
}

let shownView = currentView();

async function onNavigate(): Promise<void> {
  const link = /^#enter=([\w-]+)$/.exec(location.hash)?.[1];
  if (link) {
    history.replaceState(null, '', linkTo('overview'));
    // If the daemon cannot be reached, the refresh below shows that.
    await enter(link).catch(() => undefined);
  }
  const view = currentView();
  const hasMoved = view !== shownView;
  shownView = view;
  if (hasMoved) forgetKit();
  redraw();
  if (hasMoved) focusHeading();
  await refresh();
}

startDrawing(drawPage);
addEventListener('hashchange', () => void onNavigate());
await onNavigate();
