import { exactDuration, exactSize } from '../../../base/exact-units.js';
import { formatSize } from '../../../base/units.js';
import type { Forecast } from '../../../status/leaving.js';
import type { PeerStatus } from '../../../status/peer-status.js';
import { ask } from './daemon.js';
import { type Child, h } from './dom.js';
import { askUser, checkbox, field, tell, tellFailure } from './forms.js';
import { copyable, fact, named } from './parts.js';
import { counted, momentOf, visible } from './words.js';

export const sizeFields = (give: string, get: string): Child =>
  h(
    'div',
    'fields',
    field('give', 'Space you give', { value: give, hint: 'On this machine' }),
    field('get', 'Space you get', { value: get, hint: 'On theirs' }),
  );

const SITE_HINT = 'A name for its building. Type "here" if that is the building of this machine.';

export function invite(): void {
  askUser({
    title: 'Invite a friend',
    content: [h('p', 'soft', 'You each keep shards for the other. Neither can read them.'), sizeFields('50GB', '50GB')],
    submit: 'Make the code',
    async run(typed) {
      const { code, expires, addresses } = await ask('invite', { give: typed('give'), get: typed('get') });
      tell(
        'Send this to your friend',
        copyable(`dibs join ${code}`),
        h(
          'p',
          'soft',
          `It works once, until ${momentOf(expires)}. Your friend must be able to reach ${addresses.join(' or ')}.`,
        ),
      );
    },
  });
}

export function join(): void {
  askUser({
    title: 'Join with a code',
    content: [
      field('code', 'The code from your friend'),
      field('site', 'Site', { optional: true, hint: `${SITE_HINT} By default, a site of its own.` }),
      checkbox('passive', 'This machine cannot be dialled; it will call'),
    ],
    submit: 'Join',
    async run(typed) {
      const code = typed('code').replace(/^\s*dibs\s+join\s+/, '');
      const terms = await ask('join', { code, site: typed('site'), passive: typed('passive') !== '' });
      tell(
        [named(terms.name), ' is your peer now'],
        h(
          'dl',
          'facts',
          fact('You give', formatSize(terms.giveBytes)),
          fact('You get', formatSize(terms.getBytes)),
          fact('Its delete delay', exactDuration(terms.deleteDelayMs)),
        ),
        h('p', 'hint', 'Its key: ', h('code', '', terms.fingerprint)),
      );
    },
  });
}

export function addFolder(): void {
  askUser({
    title: 'Add a disk',
    content: [
      field('folder', 'Folder', {
        placeholder: '/media/usb/dibs',
        hint: 'On a USB disk or a NAS, not on the disk that you back up',
      }),
      field('name', 'Name', { optional: true, hint: 'By default, that of the folder' }),
      field('site', 'Site', { optional: true, hint: `${SITE_HINT} That is the default.` }),
    ],
    submit: 'Add',
    run: (typed) => ask('addFolder', { folder: typed('folder'), name: typed('name'), site: typed('site') }),
  });
}

export function editPeer(peer: PeerStatus): void {
  const isNode = peer.kind === 'node';
  const quotaBytes = isNode ? peer.giveBytes : peer.getBytes;
  const before = {
    place: peer.addresses.join(', '),
    quota: quotaBytes === null ? '' : exactSize(quotaBytes),
    // A site counts as the user's word, so only one that was typed is sent. Where the default is in doubt the field
    // starts empty, which lets the user confirm that very name.
    site: peer.seemsHere ? '' : peer.site,
  };
  askUser({
    title: ['Edit ', named(peer.name)],
    content: [
      field('name', 'Name', { value: peer.name }),
      field('comment', 'Comment', { value: peer.comment, optional: true }),
      field('site', 'Site', { value: before.site, optional: before.site === '', hint: SITE_HINT }),
      field('place', isNode ? 'Addresses' : 'Folder', { value: before.place, optional: before.place === '' }),
      field('quota', isNode ? 'Space you give' : 'Space to use', {
        value: before.quota,
        optional: before.quota === '',
      }),
      peer.retiring && h('p', 'note warn', 'Saving calls off its retirement.'),
    ],
    submit: 'Save',
    run(typed) {
      const changed = (name: keyof typeof before): string | undefined =>
        typed(name) === before[name] ? undefined : typed(name);
      return ask('peerEdit', {
        peer: peer.id,
        name: typed('name'),
        comment: typed('comment'),
        site: changed('site'),
        place: changed('place'),
        ...(isNode ? { give: changed('quota') } : { get: changed('quota') }),
      });
    },
  });
}

const theirLoss = ({ heldBytes }: PeerStatus): Child =>
  heldBytes > 0 &&
  h('p', '', `The ${formatSize(heldBytes)} that you keep for it will be deleted. Tell its owner first.`);

const ourLoss = ({ message, isWarning }: Forecast): Child =>
  message !== null && h('p', isWarning ? 'note warn' : '', visible(message));

export async function retirePeer(peer: PeerStatus): Promise<void> {
  const stakes = await ask('peerStakes', { peer: peer.id }).catch(tellFailure);
  if (!stakes) return;
  askUser({
    title: ['Retire ', named(peer.name), '?'],
    content: [
      h('p', '', 'Your shards move to your other holders first. Then the contract ends.'),
      theirLoss(stakes),
      ourLoss(stakes.withKit.ifRetired),
    ],
    submit: 'Retire',
    dangerous: true,
    run: () => ask('peerRetire', { peer: peer.id, name: peer.name }),
  });
}

export async function removePeer({ id, name }: PeerStatus): Promise<void> {
  const stakes = await ask('peerStakes', { peer: id }).catch(tellFailure);
  if (!stakes) return;
  askUser({
    title: ['Remove ', named(name), '?'],
    content: [
      h('p', '', 'The contract ends at once, without moving your shards first. Do this only if it is gone for good.'),
      theirLoss(stakes),
      stakes.packsLost === 0 && ourLoss(stakes.withKit.ifRemoved),
      stakes.packsLost > 0 && [
        h(
          'p',
          'note bad',
          `Without ${visible(name)}, ${counted(stakes.packsLost, 'pack')} of your backup cannot be rebuilt.`,
        ),
        checkbox('sure', 'I accept losing that data', true),
      ],
    ],
    submit: 'Remove',
    dangerous: true,
    run: () => ask('peerRemove', { peer: id }),
  });
}
