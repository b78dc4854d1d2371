import type { Spread } from '../../../status/spread.js';
import { type Child, h } from './dom.js';
import { empty, named } from './parts.js';
import { counted } from './words.js';

const MEANINGS = { stored: 'stored', offline: 'stored, but offline', missing: 'missing', none: 'not needed' };

function packText({ needs, shards, canLose }: Spread['weakest'][number]): string {
  const stored = shards.filter((state) => state === 'stored' || state === 'offline').length;
  return `${counted(stored, 'shard')} stored, ${needs} needed: ${canLose < 0 ? 'too few' : `${canLose} to spare`}`;
}

/** A row for each holder and a column for each pack, so that a weak holder is a stripe and a weak pack a gap. */
export function spreadPicture({ packs, holders, weakest }: Spread): Child {
  if (!weakest[0]) return empty('Nothing is stored yet.');
  const rows = holders.map(({ name, shards }, row) => [
    h('span', 'holder', named(name)),
    h(
      'div',
      { class: 'cells', 'aria-hidden': 'true' },
      weakest.map((pack) => h('i', { class: pack.shards[row], title: packText(pack) })),
    ),
    h('span', 'soft count', counted(shards, 'shard')),
  ]);
  const which =
    packs > weakest.length ? `the ${weakest.length} weakest of ${counted(packs, 'pack')}` : counted(packs, 'pack');
  const legend = Object.entries(MEANINGS).map(([state, meaning]) => h('span', '', h('i', state), meaning));
  return [
    h('p', 'soft', `Each column is a pack of your files; here are ${which}. The weakest has ${packText(weakest[0])}.`),
    h('div', 'spread', rows),
    h('div', 'legend hint', legend),
  ];
}
