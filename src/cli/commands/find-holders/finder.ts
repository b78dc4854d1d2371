import { once } from 'node:events';
import { join, resolve } from 'node:path';
import { systemClock } from '../../../base/clock.js';
import type { Log } from '../../../base/environment.js';
import { DibsError, reasonOf, UsageError } from '../../../base/errors.js';
import { exactDuration } from '../../../base/exact-units.js';
import { parseCount } from '../../../base/numbers.js';
import { systemRandom } from '../../../base/random.js';
import { parseSize } from '../../../base/units.js';
import { defaultPaths } from '../../../config/paths.js';
import { parseFinderUrl } from '../../../finder/url.js';
import { parseAddress } from '../../../peer/addresses.js';
import { askNode } from '../../connect.js';
import { sayPosted } from '../../offer-reports.js';
import type { Register } from '../../options.js';
import { confirm } from '../../prompts.js';
import type { Terminal } from '../../terminal.js';

type ServeFlags = Partial<Record<'url' | 'data' | 'members' | 'relay' | 'relayAnnounce', string>> &
  Partial<Record<'maxNodes' | 'rate' | 'relayNodes' | 'relayCircuits' | 'relayRate' | 'relayDaily', number>> & {
    listen: string;
    trustProxy?: boolean;
  };

/** Below this, a session through the relay would be taken for stalled. */
const LOWEST_RELAY_RATE = 256_000;

function positive(text: string): number {
  if (parseCount(text) < 1) throw new UsageError('A limit must be at least 1.');
  return parseCount(text);
}

function relayRate(text: string): number {
  const rate = parseSize(text.replace(/\/\s*s\s*$/i, ''));
  if (rate < LOWEST_RELAY_RATE) throw new UsageError('--relay-rate must be at least 256kB/s.');
  return rate;
}

async function serve(terminal: Terminal, flags: ServeFlags): Promise<void> {
  const { url, data, members, maxNodes, rate, trustProxy, relay, relayAnnounce } = flags;
  if (relay === undefined && Object.keys(flags).some((name) => name.startsWith('relay')))
    throw new UsageError('The limits of a relay need one: add --relay HOST:PORT.');
  const write = ({ err }: { err?: unknown }, message: string): void =>
    terminal.notice(err ? `${message}: ${reasonOf(err)}` : message);
  const log: Log = { info: write, warn: write, error: write };
  const { serveFinder } = await import('../../../finder/service/serve.js');
  const running = await serveFinder({
    url,
    members,
    maxNodes,
    trustProxy,
    requestsPerMinute: rate,
    folder: resolve(data ?? join(defaultPaths().top, 'finder')),
    listen: parseAddress(flags.listen),
    relay:
      relay === undefined
        ? undefined
        : {
            listen: parseAddress(relay),
            announce: relayAnnounce === undefined ? undefined : parseAddress(relayAnnounce),
            nodes: flags.relayNodes,
            circuitsOfNode: flags.relayCircuits,
            bytesPerSecond: flags.relayRate,
            bytesPerDay: flags.relayDaily,
          },
    env: { clock: systemClock, random: systemRandom, log },
  });
  terminal.result({ url: running.url, listen: running.listen, relay: running.relay, pid: process.pid }, () =>
    terminal.say(
      `The finder is at ${running.url}${running.relay ? `, and its relay at ${running.relay}` : ''}. Ctrl-C stops it.`,
    ),
  );
  if (!terminal.signal.aborted) await once(terminal.signal, 'abort');
  await running.stop();
}

/** The finder hands over the terms and could have changed them, so they are shown before they are signed. */
async function publishDraft(terminal: Terminal, url: string, code: string, yes: boolean | undefined): Promise<void> {
  const [{ FinderClient }, { termRows }, { checkAdvert }] = await Promise.all([
    import('../../../finder/client/client.js'),
    import('../../../finder/wording.js'),
    import('../../../finder/advert.js'),
  ]);
  const { advert, lifetimeMs, live } = await new FinderClient(url, systemClock).draft(code, terminal.signal);
  if (live)
    throw new DibsError(`That code has been used, by the key ${live.key}. Fill in the form again for another offer.`);
  checkAdvert(advert, lifetimeMs);
  const rows: [string, string][] = [
    ['Offer', advert.name],
    ...termRows(advert),
    ['Lifetime', exactDuration(lifetimeMs)],
  ];
  if (terminal.json) for (const [term, value] of rows) terminal.notice(`${term}: ${value}`);
  else terminal.table(rows);
  if (process.stdin.isTTY) await confirm('This signs and publishes these terms.', yes);
  terminal.result(await askNode(terminal, 'offerPost', { ...advert, lifetimeMs, finder: url }), (posted) =>
    sayPosted(terminal, posted),
  );
}

export const register: Register = (program, terminal) => {
  const family = program.command('finder').description('register with a finder, or run one');

  family
    .command('register')
    .description("keep this node's address and its list of peers at a finder, and use its relay")
    .argument('<url>', 'the finder', parseFinderUrl)
    .option('--code <code>', "also publish the offer that you filled in on the finder's page")
    .option('--yes', 'do not ask before signing it')
    .action(async (url: string, { code, yes }: { code?: string; yes?: boolean }) => {
      if (code !== undefined) return publishDraft(terminal, url, code, yes);
      terminal.result(await askNode(terminal, 'finderRegister', { url }), ({ relay, problem }) => {
        terminal.say(`Registered with ${url}${relay === 'connected' ? ', and at its relay' : ''}.`);
        if (problem) terminal.notice(problem);
        terminal.say('Save a new kit, which will then find your peers however they change: dibs kit --out FILE');
      });
    });

  family
    .command('list')
    .description('the finders that this node is registered with')
    .action(async () => {
      terminal.result(await askNode(terminal, 'finderList', {}), (all) => {
        if (all.length === 0) return terminal.say('This node has no finder. Register with: dibs finder register URL');
        terminal.table([
          ['FINDER', 'RELAY', 'PROBLEM'],
          ...all.map(({ url, relay, problem }) => [url, relay ?? 'unknown', problem ?? '']),
        ]);
      });
    });

  family
    .command('leave')
    .description("erase this node's record and offers at a finder; contracts stay")
    .argument('<url>', 'the finder', parseFinderUrl)
    .option('--yes', 'do not ask')
    .action(async (url: string, { yes }: { yes?: boolean }) => {
      await confirm(
        `Recovery through ${url} will no longer work, and peers that need its relay will be out of reach.`,
        yes,
      );
      terminal.result(await askNode(terminal, 'finderLeave', { url }), (left) =>
        terminal.say(
          `This node has left ${url}${left.erased ? '' : ', which could not be told and keeps its record'}.`,
        ),
      );
    });

  family
    .command('serve')
    .description('run a finder: pages, a JSON API and, if you wish, a relay')
    .requiredOption('--listen <host:port>', 'where to serve the pages and the API')
    .option('--url <url>', 'its public address (default: what each request says)', parseFinderUrl)
    .option('--trust-proxy', "take a caller's address from X-Forwarded-For")
    .option('--data <dir>', 'its store (default: finder/ in the state folder)')
    .option('--members <file>', 'the only keys that may register, one fingerprint a line')
    .option('--max-nodes <count>', 'how many keys may register (default: 100000)', positive)
    .option('--rate <count>', 'requests a minute from one address (default: 600)', positive)
    .option('--relay <host:port>', 'also run a relay there')
    .option('--relay-announce <host:port>', "where nodes reach the relay (default: at the finder's host)")
    .option('--relay-nodes <count>', 'nodes at the relay at once (default: 1000)', positive)
    .option('--relay-circuits <count>', 'connections of one node through it (default: 64)', positive)
    .option('--relay-rate <size>', 'what one node may send a second (default: unlimited)', relayRate)
    .option('--relay-daily <size>', 'what one node may send a day (default: unlimited)', parseSize)
    .action((flags: ServeFlags) => serve(terminal, flags));
};

export const examples = [
  'finder register https://finder.example.org',
  'finder list',
  'finder leave https://finder.example.org',
  'finder serve --listen 127.0.0.1:8080',
];
