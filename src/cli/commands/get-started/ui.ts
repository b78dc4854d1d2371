import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { formatDate } from '../../../base/dates.js';
import { DibsError } from '../../../base/errors.js';
import { IS_MAC, IS_WINDOWS } from '../../../base/system.js';
import { askNode, runningNode } from '../../connect.js';
import type { Register } from '../../options.js';

/** Returns whether there is a desktop, and a program to open files on it. */
async function openOnDesktop(file: string): Promise<boolean> {
  const program = IS_WINDOWS ? 'explorer.exe' : IS_MAC ? 'open' : 'xdg-open';
  if (program === 'xdg-open' && !process.env.DISPLAY && !process.env.WAYLAND_DISPLAY) return false;
  const opener = spawn(program, [file], { detached: true, stdio: 'ignore' });
  opener.unref();
  return once(opener, 'spawn').then(
    () => true,
    () => false,
  );
}

export const register: Register = (program, terminal) =>
  program
    .command('ui')
    .description('open the dashboard in a browser')
    .option('--no-open', 'only print the link')
    .option('--close', 'close the dashboard for every browser, and cancel what they started')
    .action(async ({ open, close }: { open: boolean; close?: boolean }) => {
      const isRunning = (await runningNode(terminal))?.daemon;
      if (close) {
        const result = isRunning ? await askNode(terminal, 'dashboardClose', {}) : { closed: false };
        terminal.result(result, ({ closed }) =>
          terminal.say(`The dashboard ${closed ? 'is closed' : 'was not open'}.`),
        );
        return;
      }
      if (!isRunning) throw new DibsError('The daemon serves the dashboard, and is not running. Run: dibs start');
      const { url, expires, file } = await askNode(terminal, 'dashboardOpen', {});
      const opened = open && !terminal.json && (await openOnDesktop(file));
      terminal.result({ url, expires }, () => {
        terminal.say(url);
        terminal.notice(
          `${opened ? 'If no browser opens, use that link' : 'Open that link in a browser on this machine'}. It works once, until ${formatDate(expires).slice(11, 16)}.`,
        );
      });
    });

export const examples = ['ui'];
