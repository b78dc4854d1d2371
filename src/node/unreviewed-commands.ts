import { recoveryFolderOf } from '../config/folders.js';
import { type Command, commandText } from '../jobs/command.js';
import type { NodeWith } from './parts.js';

/**
 * What a recovered config would run, read and send away, or write to, each as one line. Whoever has had the key could
 * have put it there, so none of it happens until `resume` has shown it.
 */
export function unreviewedCommands(node: NodeWith<'config' | 'paths' | 'settings' | 'state'>): string[] {
  if (!node.state.value.paused) return [];
  const { jobs, settings } = node.config;
  const folder = recoveryFolderOf(node);
  const lines = (key: string, commands: Command[]): string[] => commands.map((each) => `${key}: ${commandText(each)}`);
  const file = settings['notify.email.password_file'];
  const server = settings['notify.email.server'];
  return [
    ...jobs.flatMap(({ name, before, streams, after, afterFailure }) => [
      ...lines(`job.${name}.before`, before),
      ...lines(
        `job.${name}.streams`,
        streams.map(({ command }) => command),
      ),
      ...lines(`job.${name}.after`, after),
      ...lines(`job.${name}.after_failure`, afterFailure),
    ]),
    ...lines('notify.command.run', settings['notify.command.run']),
    ...(file && server ? [`notify.email.password_file: ${file} is sent to ${server.host}`] : []),
    ...(folder === node.paths.recovery ? [] : [`recovery_folder: recover_file and recover_all write into ${folder}`]),
  ];
}
