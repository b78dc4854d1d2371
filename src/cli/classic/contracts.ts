import type { Command } from 'commander';
import { UsageError } from '../../base/errors.js';
import { parseRatio } from '../../base/numbers.js';
import { formatSize, parseDuration } from '../../base/units.js';
import type { OfferMode } from '../../peer/contracts/offers.js';
import { type Ask, withNode } from '../connect.js';
import { sayPosted } from '../offer-reports.js';
import { oneOf } from '../options.js';
import type { Terminal } from '../terminal.js';
import { addressOf, type Classic, kilobytes, ownDibsrc, portArgument } from './command.js';

const MODES = ['any', 'active', 'passive'] as const;
const NAME = '--contract_name <name>';
const URL_FLAG = [
  '--url <url>',
  'the finder (default: defaultContractServerURL, or the only one that the node has)',
] as const;

interface Flags {
  contract_name?: string;
  url?: string;
  talk?: OfferMode;
  listen?: OfferMode;
  host?: string;
  port?: number;
}
type PostFlags = Flags & Record<'min_quota' | 'max_quota', number> & Partial<Record<'quota_mult' | 'lifetime', number>>;
type ProposeFlags = Flags & Record<'local_quota' | 'remote_quota', number> & { contract_name: string };

const seconds = (text: string): number => parseDuration(/^[\d.]+$/.test(text.trim()) ? `${text.trim()}s` : text);

const withFlags = (command: Command): Command =>
  command
    .option('--talk <mode>', 'how the poster reaches its partner: active, passive or any', oneOf('--talk', MODES))
    .option('--listen <mode>', 'how the partner reaches the poster: active, passive or any', oneOf('--listen', MODES))
    .option(...URL_FLAG)
    .option('--host <host>', 'where others reach this machine; it becomes the setting announce')
    .option('--port <port>', 'the port there (default: the one that the node listens on)', portArgument);

/** The finder, and our own address if the flags change it. */
async function whereOf(ask: Ask, { url, host, port }: Flags): Promise<{ finder?: string; address?: string }> {
  const finder = url ?? (await defaultFinder(ask));
  if (host === undefined && port === undefined) return { finder };
  const own = (await import('../../peer/addresses.js')).readAddress((await ask('hello', {})).addresses[0] ?? '');
  if (host === undefined && !own) throw new UsageError('This node has no address yet. Give --host too.');
  return { finder, address: await addressOf(host ?? own!.host, port, own?.port) };
}

async function defaultFinder(ask: Ask): Promise<string> {
  const named = (await ownDibsrc()).values.defaultContractServerURL?.text;
  return (
    named ??
    ask('finderDefault', {}).catch((error: unknown) => {
      throw error instanceof UsageError ? new UsageError(error.message.replace('--finder', '--url')) : error;
    })
  );
}

async function post(terminal: Terminal, flags: PostFlags): Promise<void> {
  const { contract_name: name, min_quota: minBytes, max_quota: maxBytes, quota_mult: ratio, talk, listen } = flags;
  const terms = { name, minBytes, maxBytes, ratio, talk, listen, lifetimeMs: flags.lifetime };
  const posted = await withNode(terminal, async (ask) =>
    ask('offerPost', { ...terms, ...(await whereOf(ask, flags)) }),
  );
  terminal.result(posted, () => sayPosted(terminal, posted));
}

async function propose(terminal: Terminal, flags: ProposeFlags): Promise<void> {
  // The flags are from the poster's side, and the call is from ours.
  const { contract_name: name, local_quota: getBytes, remote_quota: giveBytes, talk: listen, listen: talk } = flags;
  const terms = { name, giveBytes, getBytes, talk, listen };
  const proposal = await withNode(terminal, async (ask) =>
    ask('offerAccept', { ...terms, ...(await whereOf(ask, flags)) }),
  );
  terminal.result(proposal, ({ state, peer, reason }) =>
    terminal.say(
      state === 'waiting'
        ? `The poster cannot be reached, so the proposal waits, and the daemon sends it again. ${reason ?? ''}`.trim()
        : `You have a contract with ${peer}: you give ${formatSize(giveBytes)}, and get ${formatSize(getBytes)}.`,
    ),
  );
}

export function contractCommands({ command, run, terminal }: Classic): void {
  withFlags(
    command('post_contract', 'advertise for a partner at a finder')
      .requiredOption('--min_quota <size>', 'the least that a partner must give you', kilobytes)
      .requiredOption('--max_quota <size>', 'the most that you want of a partner', kilobytes)
      .option('--quota_mult <number>', 'what you get, divided by what you give, at least (default: 1)', parseRatio)
      .option('--lifetime <seconds>', 'how long the offer stands (default: 30 days)', seconds)
      .option(NAME, 'what the offer is called'),
  ).action((flags: PostFlags) => post(terminal, flags));
  command('unpost_contract', 'take an offer back')
    .requiredOption(NAME, 'the offer')
    .option(URL_FLAG[0], 'only at this finder')
    .action(({ contract_name: name, url }: Flags) =>
      run('offer', 'withdraw', ...(url ? ['--finder', url] : []), '--', name!),
    );
  withFlags(
    command('propose_contract', "answer an offer; the quotas and modes are from the poster's side")
      .requiredOption(NAME, 'the offer')
      .requiredOption('--local_quota <size>', 'what the poster gives you', kilobytes)
      .requiredOption('--remote_quota <size>', 'what you give the poster', kilobytes),
  ).action((flags: ProposeFlags) => propose(terminal, flags));
}
