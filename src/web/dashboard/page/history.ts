import { formatSize } from '../../../base/units.js';
import type { SnapshotJson } from '../../../operations/json.js';
import { sizeChart } from './chart.js';
import { type Child, h } from './dom.js';
import { browser, searchResults } from './files.js';
import { field, form } from './forms.js';
import { badge, button, card, empty, heading, loaded, named } from './parts.js';
import { goTo, linkTo, type Query } from './route.js';
import { fetching, type LiveStatus, redraw } from './state.js';
import { counted, dateOf, timeOf } from './words.js';

const SNAPSHOTS_AT_ONCE = 100;
let listed = SNAPSHOTS_AT_ONCE;

function timeline(snapshots: SnapshotJson[], chosen: SnapshotJson | undefined, { path }: Query): Child {
  const newestFirst = snapshots.slice(-listed).reverse();
  const items = newestFirst.map((each, index) => {
    const newer = newestFirst[index - 1];
    const href = linkTo('history', { snapshot: each.id, path: each.job === chosen?.job ? path : undefined });
    return h(
      'li',
      { 'data-key': each.id },
      (!newer || dateOf(newer.time) !== dateOf(each.time)) && h('h3', '', dateOf(each.time)),
      h(
        'a',
        { href, 'aria-current': each === chosen && 'true' },
        h('span', '', h('strong', '', timeOf(each.time)), ' ', named(each.job)),
        h('span', 'hint', `${counted(each.files, 'file')} · ${formatSize(each.bytes)}`),
        (each.pinned || !each.complete) &&
          h('span', '', each.pinned && badge('pinned'), !each.complete && badge('incomplete', 'warn')),
      ),
    );
  });
  const more = (): void => {
    listed += SNAPSHOTS_AT_ONCE;
    redraw();
  };
  return h(
    'div',
    'timeline',
    h('ol', '', items),
    snapshots.length > listed && button('Show older', more, 'plain small'),
  );
}

export function history({ snapshots: count, latestSnapshot }: LiveStatus, query: Query): Child {
  const show = (snapshots: SnapshotJson[]): Child => {
    if (snapshots.length === 0) return h('div', 'card', empty('There is no snapshot yet.'));
    const chosen = query.snapshot ? snapshots.find(({ id }) => id === query.snapshot) : snapshots.at(-1);
    const search = form(
      'search',
      (typed) => goTo('history', { snapshot: query.snapshot, find: typed('find').trim() }),
      field('find', 'Search every snapshot', {
        type: 'search',
        value: query.find,
        optional: true,
        placeholder: 'Search every snapshot',
      }),
      h('button', 'plain', 'Search'),
    );
    const files = query.find
      ? searchResults(query.find, query, latestSnapshot)
      : chosen
        ? browser(chosen, query)
        : empty('That snapshot is no longer kept. Choose another.');
    return [
      card('Size over time', undefined, sizeChart(snapshots)),
      h(
        'div',
        'explorer',
        card('Timeline', badge(String(snapshots.length)), timeline(snapshots, query.find ? undefined : chosen, query)),
        card('Files', search, files),
      ),
    ];
  };
  return [heading('History'), loaded(fetching('snapshots', {}, [count, latestSnapshot]), show)];
}
