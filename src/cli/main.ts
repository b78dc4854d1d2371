#!/usr/bin/env node
import { CommanderError } from 'commander';
import { asError, codeOf, EXIT, exitCodeOf, messageOf, UsageError } from '../base/errors.js';
import { explainNativeFailure } from '../platform/native-modules.js';
import { exactArguments } from './exact-arguments.js';
import { buildProgram } from './program.js';
import { Terminal, toJson } from './terminal.js';

const terminal = new Terminal();
const flags = process.argv.slice(2, process.argv.includes('--') ? process.argv.indexOf('--') : undefined);
terminal.json = flags.includes('--json');
terminal.verbose = flags.includes('--verbose');

function fail(error: unknown): void {
  const message = messageOf(error);
  terminal.endWithError(exitCodeOf(error));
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

try {
  const program = await buildProgram(terminal, process.argv[2]);
  await program.parseAsync(exactArguments());
} catch (error) {
  if (!(error instanceof CommanderError)) fail(explainNativeFailure(error));
  else if (error.code === 'commander.help' && error.exitCode !== 0) terminal.endWithError(EXIT.usage);
  else if (error.exitCode !== 0)
    fail(new UsageError(`${error.message.replace(/^error: /, '').replace('\n', ' ')}\nSee: dibs --help`));
}
// Leave once the output has drained, whatever a library still holds open.
process.stdout.write('', () => process.stderr.write('', () => process.exit(terminal.exitCode)));
