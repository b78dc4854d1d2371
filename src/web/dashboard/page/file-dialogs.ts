import type { RawPath } from '../../../base/raw-path.js';
import { formatSize } from '../../../base/units.js';
import type { Chosen } from '../chosen.js';
import type { Params } from '../methods.js';
import { ask } from './daemon.js';
import { h } from './dom.js';
import { askUser, choice, field, tell, tellFailure } from './forms.js';
import { actions, badge, button, named, table } from './parts.js';
import { refresh } from './state.js';
import { momentOf, readable } from './words.js';

const REPLACE: Record<Params<'restore'>['replace'], string> = {
  never: 'Keep it',
  ifnewer: 'Replace it if the backup is newer',
  always: 'Replace it',
};

const lastName = (path: RawPath): string => readable(path.split('/').at(-1)!);

/** Anything but a plain file comes as a tar archive. */
export async function download(chosen: Chosen, type: string | undefined): Promise<void> {
  const ready = await ask('download', { ...chosen, as: type === 'file' ? 'file' : 'tar' }).catch(tellFailure);
  if (!ready) return;
  h('a', { href: ready.url, download: true }).click();
  await refresh();
}

export function restore(chosen: Chosen): void {
  askUser({
    title: ['Restore ', named(lastName(chosen.exactPath) || 'the whole snapshot')],
    content: [
      field('to', 'Into the folder', {
        value: '~/Restored',
        hint: 'On the machine that runs dibs. It is made if need be.',
      }),
      choice('replace', 'If a file is already there', REPLACE),
    ],
    submit: 'Restore',
    run: (typed) => ask('restore', { ...chosen, to: typed('to'), replace: typed('replace') as keyof typeof REPLACE }),
  });
}

export async function showVersions(exactPath: RawPath): Promise<void> {
  const versions = await ask('history', { exactPath }).catch(tellFailure);
  if (!versions) return;
  const rows = versions.toReversed().map(({ snapshot, time, removed, size = 0, type }) => {
    const chosen = { snapshot, exactPath };
    const about = `the version of ${momentOf(time)}`;
    if (removed) return [momentOf(time), badge('removed'), undefined];
    return [
      momentOf(time),
      formatSize(size),
      actions(
        button('Download', () => download(chosen, type), 'plain small', about),
        button('Restore', () => restore(chosen), 'plain small', about),
      ),
    ];
  });
  tell(['Versions of ', named(lastName(exactPath))], table('versions', ['Backed up', 'Size', 'Actions'], rows));
}
