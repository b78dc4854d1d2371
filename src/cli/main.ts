#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { asError, codeOf, EXIT, exitCodeOf, messageOf, UsageError } from '../base/errors.js';
import { VERSION } from '../base/version.js';
import { audit } from './commands/audit.js';
import { backup } from './commands/backup.js';
import { browse } from './commands/browse.js';
import { classic } from './classic/classic.js';
import { config } from './commands/config.js';
import { demo } from './commands/demo.js';
import { finder } from './commands/finder.js';
import { init } from './commands/init.js';
import { inspect } from './commands/inspect.js';
import { invite } from './commands/invite.js';
import { job } from './commands/job.js';
import { join } from './commands/join.js';
import { kit } from './commands/kit.js';
import { offer } from './commands/offer.js';
import { peer } from './commands/peer.js';
import { prune } from './commands/prune.js';
import { recover } from './commands/recover.js';
import { repair } from './commands/repair.js';
import { restore } from './commands/restore.js';
import { resume } from './commands/resume.js';
import { snapshot } from './commands/snapshot.js';
import { snapshots } from './commands/snapshots.js';
import { start } from './commands/start.js';
import { status } from './commands/status.js';
import { stop } from './commands/stop.js';
import { ui } from './commands/ui.js';
import { verify } from './commands/verify.js';
import { Terminal, toJson } from './terminal.js';

const COMMANDS = [
  ...[init, start, stop, status, config, invite, join, peer, backup, snapshots, browse, restore],
  ...[kit, recover, resume, audit, repair, verify, snapshot, prune, inspect, demo],
  ...[ui, job, offer, finder, classic],
];

const terminal = new Terminal();
const flags = process.argv.slice(2, process.argv.includes('--') ? process.argv.indexOf('--') : undefined);
terminal.json = flags.includes('--json');
terminal.verbose = flags.includes('--verbose');

function fail(error: unknown): void {
  const message = messageOf(error);
  terminal.exitCode = exitCodeOf(error);
  if (terminal.json && !terminal.answered)
    process.stdout.write(`${toJson({ error: message, exitCode: terminal.exitCode })}\n`);
  terminal.explain(message);
  if (terminal.verbose) for (const line of (asError(error).stack ?? '').split('\n')) terminal.notice(line);
}

// The first signal lets the work end cleanly. Whatever the second cuts short is safe to run again.
for (const name of ['SIGINT', 'SIGTERM'] as const) {
  process.on(name, () => (terminal.signal.aborted ? process.exit(EXIT.interrupted) : terminal.interrupt()));
}
process.stdout.on('error', (error) => {
  // A reader such as `head` has seen enough.
  if (codeOf(error) !== 'EPIPE') terminal.notice(`Cannot write the output: ${messageOf(error)}.`);
  process.exit(codeOf(error) === 'EPIPE' ? 141 : EXIT.failed);
});
process.stderr.on('error', () => undefined);

const program = new Command('dibs')
  .description("Encrypted backup on your friends' disks, and theirs on yours.")
  .version(VERSION)
  .option('--json', 'print one JSON document')
  .option('--verbose', 'show where an error came from')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => undefined })
  .exitOverride();
for (const register of COMMANDS) register(program, terminal);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) fail(error);
  else if (error.code === 'commander.help' && error.exitCode !== 0) terminal.exitCode = EXIT.usage;
  else if (error.exitCode !== 0)
    fail(new UsageError(`${error.message.replace(/^error: /, '').replace('\n', ' ')}\nSee: dibs --help`));
}
// Leave once the output has drained, whatever a library still holds open.
process.stdout.write('', () => process.stderr.write('', () => process.exit(terminal.exitCode)));
