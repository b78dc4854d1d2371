import { systemClock } from '../../base/clock.js';
import { systemRandom } from '../../base/random.js';
import { listed, plural } from '../../base/text.js';
import { askNode } from '../connect.js';
import type { Terminal } from '../terminal.js';
import { addressOf, type Classic, portArgument } from './command.js';

async function exchange(terminal: Terminal): Promise<void> {
  const result = await askNode(terminal, 'exchange', {}, { long: true });
  const { peers } = terminal.result(result, () => {
    const online = result.peers.flatMap(({ name, online }) => (online ? name : []));
    terminal.say(online.length > 0 ? `In touch with ${listed(online)}.` : 'No peer is online.');
    terminal.say(
      result.waitingShards > 0
        ? `Waiting in the outbox: ${plural(result.waitingShards, 'shard')}.`
        : 'The outbox is empty.',
    );
  });
  const silent = peers.filter(({ online, mode }) => !online && mode === 'active');
  for (const { name, problem } of silent) terminal.notice(`No answer from ${name}. ${problem ?? ''}`.trim());
}

async function cleanup(terminal: Terminal): Promise<void> {
  const { strays } = terminal.result(await askNode(terminal, 'tidyHeld', {}), ({ shards, deletedShards }) =>
    terminal.say(
      `Tidied. You hold ${plural(shards, 'shard')} for others, and ${deletedShards} more until their delete delay is over.`,
    ),
  );
  for (const path of strays) terminal.notice(`${path} belongs to no contract. Remove it by hand, if nobody needs it.`);
}

async function sendHello(terminal: Terminal, { host, port }: { host: string; port?: number }): Promise<void> {
  const [{ askVersion }, { startTransport }, { parseAddress }] = await Promise.all([
    import('../../peer/wire/ask-version.js'),
    import('../../node/system.js'),
    import('../../peer/addresses.js'),
  ]);
  const address = await addressOf(host, port);
  const env = { clock: systemClock, random: systemRandom };
  const version = await askVersion(parseAddress(address), startTransport, env, terminal.signal);
  terminal.result({ address, version }, () => terminal.say(`${address} runs dibs ${version}.`));
}

export function daemonCommands({ command, run, terminal }: Classic): void {
  const alone = { needsNode: false };
  command('start_daemon', 'run the daemon')
    .option('--foreground', 'stay attached')
    .action(({ foreground }: { foreground?: boolean }) => run('start', ...(foreground ? ['--foreground'] : [])));
  command('stop_daemon', 'stop the daemon', alone).action(() => run('stop'));
  command('send_hello', 'print the version of the dibs at an address', alone)
    .requiredOption('--host <host>', 'where it is')
    .option('--port <port>', 'its port (default: your daemonPort, or 6363)', portArgument)
    .action((flags: { host: string; port?: number }) => sendHello(terminal, flags));
  command('poll_passives', 'call the peers now, and take what they have for you').action(() => exchange(terminal));
  command('send_message', 'send what waits in the outbox').action(() => exchange(terminal));
  command('process_message', 'take what waits at the peers').action(() => exchange(terminal));
  command('merge_stats', 'has nothing left to do', alone).action(() => {
    terminal.result({ merged: 0 }, () =>
      terminal.say(
        'There is nothing to merge: each result is recorded as it comes. See: dibs show_database --only probe',
      ),
    );
  });
  command('cleanup', 'tidy what you hold for others').action(() => cleanup(terminal));
}
