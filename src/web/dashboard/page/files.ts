import type { RawPath } from '../../../base/raw-path.js';
import { formatSize } from '../../../base/units.js';
import type { EntryJson, SnapshotJson } from '../../../operations/json.js';
import { type Child, h } from './dom.js';
import { download, restore, showVersions } from './file-dialogs.js';
import { icon } from './icons.js';
import { actions, badge, button, empty, linkButton, loaded, named, table } from './parts.js';
import { countIn, linkTo, type Query } from './route.js';
import { fetching } from './state.js';
import { exactPathOf, momentOf, readable } from './words.js';

const COLUMNS = ['Name', 'Size', '~Modified', 'Actions'];
/** A watched folder's snapshot has nothing at its top but this. */
const topOf = ({ job }: SnapshotJson): RawPath => (job === 'autoBackup' ? job : '');

function row(entry: EntryJson, snapshot: string, label: string, below?: Child): Child[] {
  const chosen = { snapshot, exactPath: exactPathOf(entry) };
  const isFolder = entry.type === 'folder';
  const name = isFolder
    ? h('a', { href: linkTo('history', { snapshot, path: chosen.exactPath }) }, named(label))
    : h(
        'button',
        { class: 'link', title: 'Show its versions', onclick: () => showVersions(chosen.exactPath) },
        named(label),
      );
  const save = { class: 'plain small', 'aria-label': `Download ${label}`, title: 'Download' };
  return [
    h(
      'div',
      `entry ${entry.type}`,
      icon(isFolder ? 'folder' : 'file'),
      h(
        'span',
        '',
        name,
        entry.target && h('span', 'soft', ' → ', named(entry.target)),
        entry.unsettled && badge('was changing', 'warn'),
        below,
      ),
    ),
    isFolder || entry.type === 'file' ? formatSize(entry.size) : entry.type,
    entry.mtime && momentOf(entry.mtime),
    actions(
      h('button', { ...save, onclick: () => download(chosen, entry.type) }, icon('download')),
      button('Restore', () => restore(chosen), 'plain small', label),
    ),
  ];
}

function pages(query: Query, next: number | null): Child {
  return actions(
    countIn(query.skip) > 0 &&
      linkButton('First page', linkTo('history', { ...query, skip: undefined }), 'plain small'),
    next !== null && linkButton('Next page', linkTo('history', { ...query, skip: String(next) }), 'plain small'),
  );
}

function crumbs(snapshot: SnapshotJson, folder: RawPath): Child {
  const names = folder.split('/').filter(Boolean);
  const crumb = (label: Child, path: string): Child =>
    h(
      'a',
      { href: linkTo('history', { snapshot: snapshot.id, path }), 'aria-current': path === folder && 'location' },
      label,
    );
  return h(
    'nav',
    { class: 'crumbs', 'aria-label': 'Folder' },
    crumb(momentOf(snapshot.time), ''),
    names.map((name, index) => [
      h('span', 'soft', '/'),
      crumb(named(readable(name)), names.slice(0, index + 1).join('/')),
    ]),
  );
}

export function browser(snapshot: SnapshotJson, query: Query): Child {
  const here = { snapshot: snapshot.id, exactPath: query.path ?? (snapshot.files > 0 ? topOf(snapshot) : '') };
  const foldersFirst = (a: EntryJson, b: EntryJson): number =>
    Number(b.type === 'folder') - Number(a.type === 'folder');
  return [
    h(
      'div',
      'row place',
      crumbs(snapshot, here.exactPath),
      actions(
        button('Download folder', () => download(here, 'folder'), 'plain small'),
        button('Restore folder', () => restore(here), 'small'),
      ),
    ),
    loaded(fetching('ls', { ...here, skip: countIn(query.skip) }), ({ items, next }) => {
      const rows = items.toSorted(foldersFirst).map((entry) => row(entry, snapshot.id, entry.path.split('/').at(-1)!));
      const pinned = { ...query, snapshot: snapshot.id };
      return [rows.length > 0 ? table('files', COLUMNS, rows) : empty('This folder is empty.'), pages(pinned, next)];
    }),
  ];
}

export function searchResults(pattern: string, query: Query, version: unknown): Child {
  return loaded(fetching('find', { pattern, skip: countIn(query.skip) }, version), ({ items, next }) => {
    const rows = items.map((found) =>
      row(
        found,
        found.snapshot,
        found.path,
        h('span', 'hint below', `Last in the snapshot of ${momentOf(found.time)}`),
      ),
    );
    return [
      rows.length > 0 ? table('files', COLUMNS, rows) : empty('No name in any snapshot matches.'),
      pages(query, next),
    ];
  });
}
