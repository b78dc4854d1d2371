import { exactDuration, exactSize } from '../../../base/exact-units.js';
import { formatSize } from '../../../base/units.js';
import type { OfferPage } from '../../../operations/offers.js';
import { ask } from './daemon.js';
import { type Child, h } from './dom.js';
import { askUser, field, form, tell, type Typed } from './forms.js';
import { actions, button, empty, fact, heading, linkButton, loaded, named } from './parts.js';
import { sizeFields } from './peer-dialogs.js';
import { goTo, linkTo, type Query } from './route.js';
import { fetching, type LiveStatus, redraw } from './state.js';
import { counted } from './words.js';

type Offer = OfferPage['offers'][number];

let typedFinder: string | undefined;

const wanted = ({ minBytes, maxBytes }: Offer): string =>
  [...new Set([minBytes, maxBytes])].map((bytes) => exactSize(bytes)).join(' to ');

function accept(finder: string, offer: Offer): void {
  const terms = `It wants ${wanted(offer)}, and at least ${offer.ratio} GB for each GB that it gives.`;
  const getBytes = Math.min(offer.givesBytes, Math.floor(offer.minBytes / offer.ratio));
  askUser({
    title: ['Accept ', named(offer.name)],
    content: [
      h('p', 'soft', terms, ' Accepting registers this node and its address at the finder.'),
      sizeFields(exactSize(offer.minBytes), exactSize(getBytes)),
    ],
    submit: 'Accept',
    async run(typed) {
      const { state, peer } = await ask('offerAccept', {
        finder,
        name: offer.id,
        give: typed('give'),
        get: typed('get'),
      });
      if (state === 'accepted') tell([named(peer ?? offer.name), ' is your peer now']);
      else tell('The proposal waits', h('p', '', 'Its poster cannot be reached now. The daemon keeps trying.'));
    },
  });
}

function offerCard(finder: string, offer: Offer, isPeer: boolean): Child {
  return h(
    'section',
    { class: 'card peer', 'data-key': offer.id },
    h('h2', '', named(offer.name)),
    offer.region && h('p', 'hint', named(offer.region)),
    offer.note && h('p', '', named(offer.note)),
    h(
      'dl',
      'facts',
      fact('Wants', wanted(offer)),
      fact('Gives up to', formatSize(offer.givesBytes)),
      fact('Delete delay', exactDuration(offer.deleteDelayMs)),
    ),
    actions(
      isPeer ? h('span', 'soft', 'A peer already') : button('Accept', () => accept(finder, offer), 'small', offer.name),
    ),
  );
}

export function offers({ finders, peers }: LiveStatus, query: Query): Child {
  const { finder = finders[0], region, after } = query;
  const search = (typed: Typed): void => {
    typedFinder = typed('finder');
    goTo('offers', { finder: typedFinder, region: typed('region') });
    redraw();
  };
  const list = (page: OfferPage): Child => [
    page.forged > 0 &&
      h(
        'p',
        'note bad',
        `${counted(page.forged, 'offer')} left out: the signature does not match. Do not trust this finder.`,
      ),
    page.offers.length === 0 && h('div', 'card', empty('No offers.')),
    h(
      'div',
      'tiles',
      ...page.offers.map((offer) =>
        offerCard(
          page.finder,
          offer,
          peers.some(({ id }) => id === offer.key),
        ),
      ),
    ),
    page.next !== null && actions(linkButton('More offers', linkTo('offers', { finder, region, after: page.next }))),
  ];
  // Another site can link here, and must not choose whom the daemon contacts.
  const mayAsk = finder !== undefined && (finders.includes(finder) || finder === typedFinder);
  return [
    heading('Find a partner', linkButton('Back to peers', linkTo('peers'))),
    form(
      'card inline',
      search,
      field('finder', 'Finder', { value: finder, placeholder: 'https://finder.example.org' }),
      field('region', 'Region', { value: region, optional: true }),
      h('button', '', 'Show offers'),
    ),
    mayAsk
      ? loaded(fetching('offerPage', { finder, region, after }, peers.length), list)
      : empty('A finder lists people who want to trade space. It never sees your files.'),
  ];
}
