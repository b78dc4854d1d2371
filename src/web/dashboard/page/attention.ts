import type { Attention } from '../../../status/daemon-facts.js';
import { ask } from './daemon.js';
import { type Child, h } from './dom.js';
import { askUser, calling, tellFailure } from './forms.js';
import { icon } from './icons.js';
import { actions, badge, button, card, copyable, linkButton, message } from './parts.js';
import { editPeer, invite, removePeer, retirePeer } from './peer-dialogs.js';
import { linkTo } from './route.js';
import type { LiveStatus } from './state.js';
import { visible } from './words.js';

export const WATCHED = 'autoBackup';
const SMALL = 'plain small';

async function resume(takeOver: boolean, afterRecovery: boolean): Promise<void> {
  const reviewed = await ask('commandsToReview', {});
  if (!takeOver && !afterRecovery && reviewed.length === 0) return calling('resume', { reviewed })();
  const effect = takeOver
    ? 'This copy carries on from the newest history that the holders have, and the other copy stops writing.'
    : 'Automatic backup, jobs and retention start again. Put your files in place first.';
  const warning = 'The recovered settings run these commands. Whoever had your key could have put them there.';
  askUser({
    title: takeOver ? 'Put this copy in charge?' : 'Resume?',
    content: [
      h('p', '', effect),
      reviewed.length > 0 && [h('p', 'note warn', warning), h('pre', '', reviewed.map(visible).join('\n'))],
    ],
    submit: takeOver ? 'Take over' : 'Resume',
    dangerous: takeOver || reviewed.length > 0,
    run: () => ask('resume', { takeOver, reviewed }),
  });
}

/** The buttons that deal with an item. Where that can only be done outside dibs, its message says how. */
function remedies({ code, about, message: text }: Attention, { peers, attention: all, pause }: LiveStatus): Child {
  const peer = peers.find(({ name }) => name === about);
  const act = (label: string, onclick: () => unknown): Child => button(label, onclick, SMALL);
  if (code.startsWith('job-') || code === 'stale') {
    const runs = linkButton(about ? 'See its runs' : 'See the jobs', linkTo('jobs', { name: about }), SMALL);
    return [about && act('Run now', calling('jobRun', { name: about })), runs];
  }
  switch (code) {
    case 'kit':
      return linkButton('Save the kit', linkTo('kit'), SMALL);
    case 'no-peers':
    case 'same-disk':
    case 'peer-full':
      return [act('Invite a friend', invite), linkButton('Find a partner', linkTo('offers'), SMALL)];
    case 'lost':
      return act('Repair', calling('repair', {}));
    case 'backup':
      return about === 'the watched folder' && act('Back up again', calling('jobRun', { name: WATCHED }));
    case 'mass-change':
      return linkButton('See the history', linkTo('history'), SMALL);
    case 'paused':
    case 'conflict': {
      // The user's own pause and that after a recovery are an item each.
      const afterRecovery = all.filter((each) => each.code === 'paused').length > (pause ? 1 : 0);
      return act(code === 'paused' ? 'Resume' : 'Take over', () =>
        resume(code === 'conflict', afterRecovery).catch(tellFailure),
      );
    }
    case 'config':
      return act('Read it again', calling('reloadConfig', {}));
    case 'notify':
      return act('Send a test', calling('notifyTest', {}));
    case 'finder':
      return linkButton('Try the finder', linkTo('offers', { finder: about }), SMALL);
    case 'watches':
      return copyable(text.slice(text.indexOf('sysctl')));
    case 'peer-away':
    case 'peer-dismissed':
      return peer && act('Remove', () => removePeer(peer));
    case 'peer-displaced':
      return peer && [act('Edit', () => editPeer(peer)), act('Remove', () => removePeer(peer))];
    case 'peer-failing':
      return peer && [act('Edit', () => editPeer(peer)), act('Retire', () => retirePeer(peer))];
    case 'peer-retiring':
      return peer && [act('Invite a friend', invite), act('Keep it', () => editPeer(peer))];
    case 'peer-unreliable':
      return peer && [act('Audit', calling('audit', {})), act('Retire', () => retirePeer(peer))];
    default:
      return undefined;
  }
}

export function attention(live: LiveStatus, items = live.attention): Child {
  if (items.length === 0) return undefined;
  const row = (item: Attention): Child =>
    h(
      'li',
      { 'data-key': `${item.code} ${item.about}` },
      icon('alert'),
      h('p', '', message(item.message)),
      actions(remedies(item, live)),
    );
  return card('Needs your attention', badge(String(items.length), 'warn'), h('ul', 'attention', items.map(row)));
}
