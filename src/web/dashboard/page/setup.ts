import { WATCHED } from './attention.js';
import { type Child, h } from './dom.js';
import { calling } from './forms.js';
import { icon } from './icons.js';
import { actions, button, card, copyable, linkButton } from './parts.js';
import { addFolder, invite, join } from './peer-dialogs.js';
import { linkTo } from './route.js';
import type { LiveStatus } from './state.js';

/** The steps to a first backup, or nothing once they are done or no longer the question. */
export function setup({ peers, kitSaved, watchedFolder, jobsWithFiles, protection }: LiveStatus): Child {
  const hasFiles = jobsWithFiles.length > 0;
  if (peers.length > 0 && (hasFiles || protection === 'pending' || protection === 'lost')) return undefined;
  const steps: [title: string, isDone: boolean, content: Child][] = [
    [
      'Add a place for your backup',
      peers.length > 0,
      [
        h('p', 'soft', 'Trade space with a friend, or use a disk. With three holders, any two can fail.'),
        actions(
          button('Invite a friend', invite, peers.length > 0 ? 'plain' : ''),
          button('Join with a code', join),
          button('Add a disk', addFolder),
          linkButton('Find a partner', linkTo('offers')),
        ),
      ],
    ],
    [
      'Save your recovery kit',
      kitSaved,
      [
        h('p', 'soft', 'One page that brings everything back after a fire. Without it, nobody can.'),
        peers.length > 0 && !kitSaved && actions(linkButton('Save the kit', linkTo('kit'), '')),
      ],
    ],
    [
      'Back up your files',
      hasFiles,
      [
        h('p', 'soft', 'Put files, or links to your folders, in here. They are backed up whenever they change.'),
        copyable(watchedFolder),
        peers.length > 0 && actions(button('Back up now', calling('jobRun', { name: WATCHED }))),
      ],
    ],
  ];
  const items = steps.map(([title, isDone, content], index) =>
    h(
      'li',
      '',
      h('span', `step ${isDone ? 'done' : ''}`, isDone ? icon('done') : String(index + 1)),
      h('div', '', h('h3', '', title, isDone && h('span', 'unseen', ' (done)')), content),
    ),
  );
  return card('Set up your backup', undefined, h('ol', 'steps', items));
}
