import { type Command, Option } from 'commander';
import { systemClock } from '../../../base/clock.js';
import { UsageError } from '../../../base/errors.js';
import { exactDuration, exactSize } from '../../../base/exact-units.js';
import { parseCount, parseRatio } from '../../../base/numbers.js';
import { listed, plural } from '../../../base/text.js';
import { parseDuration, parseSize } from '../../../base/units.js';
import type { SeenOffer } from '../../../finder/client/client.js';
import type { Sort } from '../../../finder/messages.js';
import type { OfferMode } from '../../../peer/contracts/offers.js';
import { askNode } from '../../connect.js';
import { sayPosted } from '../../offer-reports.js';
import { oneOf, type Register } from '../../options.js';
import type { Terminal } from '../../terminal.js';

interface Flags {
  finder?: string;
  region?: string;
  talk?: OfferMode;
  listen?: OfferMode;
}
type Sizes = { give: number; get: number };
type ListFlags = Flags & Partial<Sizes> & { sort?: Sort; limit?: number; mine?: boolean };
type PostFlags = Flags &
  Partial<Record<'ratio' | 'lifetime' | 'deleteDelay' | 'contracts', number>> &
  Record<'min' | 'max', number>;

const MODES = ['any', 'active', 'passive'] as const;
const FINDER = new Option('--finder <url>', 'the finder (default: the only one that the node has)');

const withModes = (command: Command): Command =>
  command
    .option('--talk <mode>', 'active: I call the partner; passive: I never do (default: any)', oneOf('--talk', MODES))
    .option(
      '--listen <mode>',
      'active: it may call me; passive: it never does (default: any)',
      oneOf('--listen', MODES),
    );

const withSizes = (command: Command): Command =>
  command
    .requiredOption('--give <size>', 'space that you keep for a partner', parseSize)
    .requiredOption('--get <size>', 'space that a partner keeps for you', parseSize);

async function listMine(terminal: Terminal): Promise<void> {
  const { spaceWanted } = await import('../../../finder/wording.js');
  terminal.result(await askNode(terminal, 'offerMine', {}), ({ offers, proposals, search }) => {
    const rows = [
      ...offers.map((each) => [
        'offer',
        each.name,
        each.state,
        each.finder,
        `wants ${spaceWanted(each)}; ${plural(each.contracts, 'contract')} left`,
      ]),
      ...proposals.map((each) => ['proposal', each.name, each.state, each.finder, each.reason ?? '']),
    ];
    if (rows.length > 0) terminal.table([['KIND', 'NAME', 'STATE', 'FINDER', ''], ...rows]);
    else terminal.say('This node has no offers and no proposals.');
    if (search) terminal.say(`It is looking for ${plural(search.peers, 'partner')} in all at ${search.finder}.`);
  });
}

/** Needs no node: anyone may look. */
async function listOffers(
  terminal: Terminal,
  { finder, region, give, get, sort, limit = 100 }: ListFlags,
): Promise<void> {
  const [{ FinderClient }, { parseFinderUrl }, { offerJson }, words, { FINDER_LIMITS }] = await Promise.all([
    import('../../../finder/client/client.js'),
    import('../../../finder/url.js'),
    import('../../../finder/offer-json.js'),
    import('../../../finder/wording.js'),
    import('../../../finder/limits.js'),
  ]);
  if (limit < 1) throw new UsageError('--limit must be at least 1.');
  const url = finder === undefined ? await askNode(terminal, 'finderDefault', {}) : parseFinderUrl(finder);
  const client = new FinderClient(url, systemClock);
  const offers: SeenOffer[] = [];
  let forged = 0;
  let after: string | undefined;
  for (let asked = 0; asked < limit && (asked === 0 || after); asked += FINDER_LIMITS.offersInPage) {
    const size = Math.min(FINDER_LIMITS.offersInPage, limit - asked);
    const page = await client.offers(
      { region, giveBytes: give, getBytes: get, sort, after, limit: size },
      terminal.signal,
    );
    offers.push(...page.offers.filter(({ expires }) => expires > Date.now()));
    forged += page.forged;
    after = page.next ?? undefined;
  }
  terminal.result(
    offers.map((offer) => ({ ...offerJson(offer), online: offer.online })),
    (all) => {
      if (all.length === 0) return terminal.say('No offers.');
      const rows = all.map((each) => [
        each.name,
        words.spaceWanted(each),
        words.spaceGiven(each),
        words.shortRatio(each.ratio),
        exactDuration(each.deleteDelayMs),
        each.region,
        each.note,
      ]);
      terminal.table([['NAME', 'WANTS', 'GIVES UP TO', 'RATIO', 'DELETE DELAY', 'REGION', 'NOTE'], ...rows]);
    },
  );
  if (after) terminal.notice('There are more. Narrow the list with --give, --get or --region, or raise --limit.');
  if (forged === 0) return;
  terminal.notice(`${plural(forged, 'offer')} left out: the signature does not match. Do not trust that finder.`);
  terminal.ended('partial');
}

export const register: Register = (program, terminal) => {
  const family = program.command('offer').description('find partners at a finder');

  withSizes(family.command('auto').description('accept offers that fit, or post one, until there are enough partners'))
    .addOption(FINDER)
    .option('--peers <count>', 'how many partners, with those that you have', parseCount, 6)
    .option('--region <text>', 'only partners in this region')
    .option('--wait <time>', 'how long to wait for them (default: leave that to the daemon)', parseDuration)
    .action(async ({ give, get, wait, ...flags }: Flags & Sizes & { peers: number; wait?: number }) => {
      const params = { ...flags, giveBytes: give, getBytes: get, waitMs: wait };
      terminal.result(await askNode(terminal, 'offerAuto', params, { long: true }), (found) => {
        const names = found.partners.length > 0 ? `: ${listed(found.partners)}` : '';
        terminal.say(`You have ${found.partners.length} of ${plural(found.wanted, 'partner')}${names}.`);
        if (!found.offer) return;
        terminal.say(
          `Your offer ${found.offer} is up, and the daemon keeps looking. To stop it: dibs offer withdraw ${found.offer}`,
        );
      });
    });

  withModes(
    family.command('post').description('advertise: I want min to max from you, and at least ratio times what I give'),
  )
    .addOption(FINDER)
    .requiredOption('--min <size>', 'the least that a partner must keep for you', parseSize)
    .requiredOption('--max <size>', 'the most that you want of a partner', parseSize)
    .option('--ratio <number>', 'what you get, divided by what you give, at least (default: 1)', parseRatio)
    .option('--lifetime <time>', 'how long the offer stands (default: 30d)', parseDuration)
    .option('--contracts <count>', 'how many partners may accept it (default: 1)', parseCount)
    .option('--delete-delay <time>', 'what both sides promise (default: the setting delete_delay)', parseDuration)
    .option('--name <name>', 'what the offer is called')
    .option('--region <text>', 'where you are')
    .option('--note <text>', 'a line for those who read the offer')
    .option('--contact <text>', 'an address to show in public (default: none)')
    .action(async ({ min, max, lifetime, deleteDelay, ...flags }: PostFlags) => {
      const params = { ...flags, minBytes: min, maxBytes: max, lifetimeMs: lifetime, deleteDelayMs: deleteDelay };
      terminal.result(await askNode(terminal, 'offerPost', params), (posted) => sayPosted(terminal, posted));
    });

  family
    .command('list')
    .description("browse a finder's offers, with their signatures checked")
    .addOption(FINDER)
    .option('--give <size>', 'only those that take this much from you', parseSize)
    .option('--get <size>', 'only those that give this much', parseSize)
    .option('--region <text>', 'only those in this region')
    .option(
      '--sort <order>',
      'newest, space, ratio or expires',
      oneOf('--sort', ['newest', 'space', 'ratio', 'expires']),
    )
    .option('--limit <count>', 'at most this many (default: 100)', parseCount)
    .option('--mine', "this node's own offers and proposals")
    .action((flags: ListFlags) => (flags.mine ? listMine(terminal) : listOffers(terminal, flags)));

  withModes(withSizes(family.command('accept <name>').description('propose a contract to the poster of an offer')))
    .addOption(FINDER)
    .action(async (name: string, { give, get, ...flags }: Flags & Sizes) => {
      const params = { ...flags, name, giveBytes: give, getBytes: get };
      terminal.result(await askNode(terminal, 'offerAccept', params), (proposal) => {
        if (proposal.state === 'waiting') {
          terminal.say(`The poster of ${proposal.name} cannot be reached. ${proposal.reason}`);
          return terminal.say(
            'The proposal waits, and the daemon sends it again until the offer expires. See: dibs offer list --mine',
          );
        }
        terminal.say(`You have a contract with ${proposal.peer} (key ${proposal.poster}).`);
        terminal.say(
          `It keeps up to ${exactSize(get)} for you, and what you delete for ${exactDuration(proposal.promisedDelayMs)} more.`,
        );
        terminal.say(`You keep up to ${exactSize(give)} for it.`);
      });
    });

  family
    .command('withdraw <name>')
    .description('take back an offer, or a proposal that waits; contracts stay')
    .option('--finder <url>', 'only at this finder')
    .action(async (name: string, { finder }: Flags) => {
      terminal.result(await askNode(terminal, 'offerWithdraw', { name, finder }), ({ offers, proposals }) => {
        for (const each of offers) terminal.say(`The offer ${each} is withdrawn.`);
        for (const each of proposals) terminal.say(`The proposal for ${each} is withdrawn.`);
      });
    });
};

export const examples = [
  'offer auto --finder https://finder.example.org --give 50GB --get 50GB',
  'offer post --finder https://finder.example.org --min 10GB --max 50GB --name attic',
  'offer list --finder https://finder.example.org --get 20GB',
  'offer accept attic --finder https://finder.example.org --give 20GB --get 20GB',
  'offer withdraw attic',
];
