import { formatDate } from '../../../base/dates.js';
import { plural } from '../../../base/text.js';
import { withNode } from '../../connect.js';
import { FORCE, type Register, short, type SnapshotFlags, withSnapshotFlags } from '../../options.js';
import { confirm } from '../../prompts.js';

const ACTIONS = [
  ['remove', 'drop snapshots, or an unfinished backup; the next prune frees their space', 'Removed'],
  ['pin', 'keep snapshots whatever retention says', 'Pinned'],
  ['unpin', 'leave snapshots to retention again', 'Unpinned'],
] as const;

export const register: Register = (program, terminal) => {
  const family = program.command('snapshot').description('remove, pin or unpin snapshots');
  for (const [action, description, done] of ACTIONS) {
    const command = withSnapshotFlags(
      family.command(`${action} [snapshots...]`).description(`${description} (default: latest)`),
    );
    if (action === 'remove') command.option(...FORCE);
    command
      .option('--yes', 'do not ask')
      .action(async (typed: string[], { yes, force, ...flags }: SnapshotFlags & { yes?: boolean; force?: boolean }) => {
        const changed = await withNode(terminal, async (ask) => {
          const chosen = await ask('changeSnapshots', {
            ...flags,
            snapshots: typed.length > 0 ? typed : ['latest'],
            action: 'look',
          });
          const names = chosen.map(
            ({ id, time, pinned, checkpoint }) =>
              `${short(id)} of ${formatDate(time)}${pinned ? ' (pinned)' : ''}${checkpoint ? ' (an unfinished backup)' : ''}`,
          );
          if (action === 'remove')
            await confirm(`This removes ${plural(chosen.length, 'snapshot')}: ${names.slice(0, 10).join(', ')}.`, yes);
          return ask('changeSnapshots', { snapshots: chosen.map(({ id }) => id), action, force });
        });
        terminal.result(changed, () =>
          changed.forEach(({ id, time, checkpoint }) =>
            terminal.say(
              `${done} ${checkpoint ? 'the unfinished backup' : 'snapshot'} ${short(id)} of ${formatDate(time)}.`,
            ),
          ),
        );
      });
  }
};

export const examples = ['snapshot remove 3fa9c1d2', 'snapshot pin latest', 'snapshot unpin 3fa9c1d2'];
