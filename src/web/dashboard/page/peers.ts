import { formatSize } from '../../../base/units.js';
import type { PeerStatus } from '../../../status/peer-status.js';
import { type Child, h } from './dom.js';
import { calling } from './forms.js';
import { icon } from './icons.js';
import {
  actions,
  badge,
  bar,
  button,
  card,
  empty,
  fact,
  heading,
  linkButton,
  loaded,
  message,
  named,
  when,
} from './parts.js';
import { addFolder, editPeer, invite, join, removePeer, retirePeer } from './peer-dialogs.js';
import { linkTo } from './route.js';
import { spreadPicture } from './spread.js';
import { fetching, type LiveStatus } from './state.js';
import { counted } from './words.js';

export function stateBadge({ state, online, problem, retiring }: PeerStatus): Child {
  if (online && problem) return badge('failing', 'bad');
  if (online) return retiring ? badge('retiring', 'warn') : badge('online', 'good');
  return badge(state === 'dismissed' ? 'contract ended' : state, state === 'offline' ? 'warn' : 'bad');
}

function space(label: string, used: number, limit: number | null): Child {
  return h(
    'div',
    'space',
    h(
      'div',
      'row',
      h('span', 'soft', label),
      h('span', '', formatSize(used), limit !== null && ` of ${formatSize(limit)}`),
    ),
    !!limit && bar(label, used, limit),
  );
}

function auditRecord({ proofsPassed, proofsFailed, shardsLost }: PeerStatus): Child {
  const faults = [
    proofsFailed > 0 && `${proofsFailed} failed`,
    shardsLost > 0 && `${counted(shardsLost, 'shard')} lost`,
  ];
  const said = faults.filter(Boolean).join(', ');
  return [`${proofsPassed.toLocaleString('en')} passed`, said && h('span', 'fault', h('br'), said)];
}

function siteLine({ site, seemsHere }: PeerStatus): Child {
  if (seemsHere)
    return h('p', 'note warn', 'It may be in this building, and would then burn with it. Give its site under Edit.');
  return h('p', 'hint', 'Site: ', named(site), site === 'here' && ' (this building)');
}

function peerCard(peer: PeerStatus, now: number): Child {
  const { name, kind, online, mode, relayed, addresses, comment, problem } = peer;
  const place = relayed ? 'through a relay' : mode === 'passive' ? 'it calls us' : addresses.join(', ');
  return h(
    'section',
    { class: 'card peer', 'data-key': peer.id },
    h('div', 'row title', h('h2', '', icon(kind === 'node' ? 'node' : 'disk'), named(name)), stateBadge(peer)),
    h('p', 'hint', comment && [named(comment), ' · '], named(place)),
    !online && h('p', 'hint', 'Last seen: ', when(peer.lastSeen, now)),
    siteLine(peer),
    problem && h('p', 'note warn', message(problem)),
    space('Keeps for you', peer.storedBytes, peer.getBytes),
    kind === 'node' && space('You keep for it', peer.heldBytes, peer.giveBytes),
    h(
      'dl',
      'facts',
      fact('Uptime', `${Math.floor(peer.uptime * 1000) / 10}%`),
      fact('Proofs', auditRecord(peer)),
      fact('Last audit', when(peer.lastAudit, now)),
    ),
    actions(
      button('Edit', () => editPeer(peer), 'plain small', name),
      button('Retire', () => retirePeer(peer), 'plain small', name),
      !online && button('Remove', () => removePeer(peer), 'plain small', name),
    ),
  );
}

export function peers({ peers: all, canLose, canLoseWithKit, now }: LiveStatus): Child {
  return [
    heading(
      'Peers',
      button('Invite a friend', invite, ''),
      button('Join with a code', join),
      button('Add a disk', addFolder),
      linkButton('Find a partner', linkTo('offers')),
    ),
    all.length === 0
      ? h('div', 'card', empty('There are no peers yet, so there is nowhere to keep a backup.'))
      : [
          card(
            'How your shards are spread',
            button('Audit now', calling('audit', {}), 'plain small'),
            loaded(fetching('spread', {}, now), spreadPicture),
            canLoseWithKit < canLose &&
              h('p', 'note warn', `That counts only shards. Peers you can lose with the saved kit: ${canLoseWithKit}.`),
          ),
          h('div', { class: 'tiles', 'data-key': 'peers' }, ...all.map((peer) => peerCard(peer, now))),
        ],
  ];
}
