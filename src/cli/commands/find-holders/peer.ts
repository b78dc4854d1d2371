import { resolve } from 'node:path';
import type { Command } from 'commander';
import { LIMITS } from '../../../base/limits.js';
import { plural, readUserFile } from '../../../base/text.js';
import { formatSize, parseDuration, parseSize } from '../../../base/units.js';
import type { PeerFields } from '../../../operations/peers.js';
import { deliveredLine } from '../../../operations/work/delivered-line.js';
import type { Forecast } from '../../../status/leaving.js';
import type { PeerStatus } from '../../../status/peer-status.js';
import { linesAfterLeaving, printAfterLeaving } from '../../after-leaving.js';
import { askNode, withNode } from '../../connect.js';
import { collect, oneOf, type Register } from '../../options.js';
import { confirm } from '../../prompts.js';
import { printPeers } from '../../reports.js';

type Flags = Pick<PeerFields, 'name' | 'comment' | 'site' | 'folder' | 'mode' | 'ourMode'> & {
  address?: string[];
  give?: number;
  get?: number;
  deleteDelay?: number;
  passive?: boolean;
  key?: string;
};

const MODES = ['active', 'passive'] as const;

function withFields(command: Command): Command {
  return command
    .option('--name <name>', 'what to call it')
    .option('--folder <dir>', 'a folder on a USB disk or a NAS')
    .option('--address <host:port>', 'where to dial it; may be repeated', collect)
    .option('--give <size>', 'space that we keep for it', parseSize)
    .option('--get <size>', 'space that a folder may take (default: all but min_free)', parseSize)
    .option('--mode <mode>', 'active: we dial it; passive: we wait for its call', oneOf('--mode', MODES))
    .option('--passive', 'the same as --mode passive')
    .option('--our-mode <mode>', 'active: it may dial us; passive: it must not', oneOf('--our-mode', MODES))
    .option('--delete-delay <time>', 'how long we, or the folder, keep deleted shards', parseDuration)
    .option('--site <name>', 'the building that it is in; "here" is this one, and the default for a folder')
    .option('--comment <text>', 'a note for yourself');
}

function fieldsOf({
  name,
  comment,
  site,
  folder,
  mode,
  ourMode,
  address,
  give,
  get,
  deleteDelay,
  passive,
}: Flags): PeerFields {
  const place = { folder: folder === undefined ? undefined : resolve(folder), addresses: address };
  return {
    name,
    comment,
    site,
    ...place,
    mode: passive ? 'passive' : mode,
    ourMode,
    giveBytes: give,
    getBytes: get,
    deleteDelayMs: deleteDelay,
  };
}

export const register: Register = (program, terminal) => {
  const family = program
    .command('peer')
    .description('list, add, edit or remove holders: friends, and folders on a disk');
  const show = (changed: PeerStatus): void => {
    terminal.result(changed, () => printPeers(terminal, [changed]));
    if (changed.problem) terminal.notice(`${changed.name}: ${changed.problem}`);
  };
  // A daemon that is older than the command may give no forecast, or none that counts the kit.
  const tellForecast = (forecast: Forecast | undefined): void => {
    if (forecast?.message) terminal.notice(forecast.message);
  };

  family
    .command('list', { isDefault: true })
    .description('state, last seen, mode, space both ways, and record')
    .action(async () => {
      terminal.result(await askNode(terminal, 'peerList', {}), (peers) =>
        peers.length > 0 ? printPeers(terminal, peers) : terminal.say('There are no peers yet.'),
      );
    });

  family
    .command('key')
    .description('print your public key, for a friend who adds you by hand')
    .action(async () => {
      const { publicKey, addresses } = await askNode(terminal, 'hello', {});
      terminal.result({ publicKey, addresses }, () =>
        publicKey
          .trimEnd()
          .split('\n')
          .forEach((line) => terminal.say(line)),
      );
    });

  withFields(
    family.command('add').description('add a folder, or a friend by key and address (the friend does the same)'),
  )
    .option('--key <file>', 'the friend\'s public key, from "dibs peer key" or GnuPG')
    .action(async (flags: Flags) => {
      const key =
        flags.key === undefined
          ? undefined
          : (await readUserFile(flags.key, 'key file', LIMITS.keyFileBytes)).toString('base64');
      show(await askNode(terminal, 'peerAdd', { ...fieldsOf(flags), key }));
    });

  withFields(family.command('edit <peer>').description('change a contract; each side sets what it gives')).action(
    async (name: string, flags: Flags) => show(await askNode(terminal, 'peerEdit', { peer: name, ...fieldsOf(flags) })),
  );

  family
    .command('retire <peer>')
    .description('move our shards away from a peer, then end the contract')
    .option('--yes', 'do not ask')
    .action(async (name: string, { yes }: { yes?: boolean }) => {
      const { retired, lines } = await withNode(
        terminal,
        async (ask) => {
          const stakes = await ask('peerStakes', { peer: name });
          // The margin is told and not asked about, because scripts retire a disk without --yes.
          tellForecast((stakes.withKit ?? stakes).ifRetired);
          if (stakes.heldShards > 0)
            await confirm(
              `When the contract ends, the ${formatSize(stakes.heldBytes)} that we keep for ${stakes.name} are deleted.`,
              yes,
            );
          const retired = await ask('peerRetire', { peer: name });
          return { retired, lines: await linesAfterLeaving(terminal, ask) };
        },
        { long: true },
      );
      terminal.result(retired, ({ name, removed }) =>
        terminal.say(
          removed
            ? `${deliveredLine(retired)} The contract with ${name} has ended.`
            : `${deliveredLine(retired)} ${name} is retiring. The daemon ends the contract once the other holders have taken its shards.`,
        ),
      );
      printAfterLeaving(terminal, lines);
    });

  family
    .command('remove <peer>')
    .description('end a contract at once')
    .option('--yes', 'do not ask')
    .action(async (name: string, { yes }: { yes?: boolean }) => {
      const { removed, lines } = await withNode(terminal, async (ask) => {
        const stakes = await ask('peerStakes', { peer: name });
        tellForecast((stakes.withKit ?? stakes).ifRemoved);
        const theirs =
          stakes.heldShards > 0 ? `, and deletes the ${formatSize(stakes.heldBytes)} that we keep for it` : '';
        const loss =
          stakes.packsLost > 0
            ? ` Without it, ${plural(stakes.packsLost, 'pack')} of your backup cannot be rebuilt; "dibs peer retire" moves them first.`
            : '';
        await confirm(
          `This gives up the ${formatSize(stakes.storedBytes)} that ${stakes.name} keeps for us${theirs}.${loss}`,
          yes,
        );
        if (loss && yes) terminal.notice(loss.trim());
        const removed = await ask('peerRemove', { peer: name });
        return { removed, lines: await linesAfterLeaving(terminal, ask) };
      });
      terminal.result(removed, ({ name }) => terminal.say(`The contract with ${name} has ended.`));
      printAfterLeaving(terminal, lines);
    });
};

export const examples = [
  'peer list',
  'peer key',
  'peer add --folder /media/usb --name usb',
  'peer edit office --give 100GB',
  'peer edit usb --site office',
  'peer retire usb',
  'peer remove office',
];

export const leadsGroup = true;
