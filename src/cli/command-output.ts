import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { DibsError, reasonOf } from '../base/errors.js';
import { failureOfExit } from '../jobs/run-command.js';
import { strictShellFor } from '../jobs/shell.js';

/**
 * What a shell line writes. It runs as if it had been typed, so it can ask for a password. The output ends only if every
 * part of the line has succeeded.
 */
export async function* commandOutput(
  line: string,
  allowEmpty: boolean,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const [program, ...args] = strictShellFor(line);
  const child = spawn(program!, args, { stdio: ['inherit', 'pipe', 'inherit'], windowsVerbatimArguments: true });
  await once(child, 'spawn').catch((cause: unknown) => {
    throw new DibsError(`The command could not be started: ${reasonOf(cause)}.`, { cause });
  });
  const exited = once(child, 'exit') as Promise<[number | null, string | null]>;
  const end = (): void => {
    child.stdout.destroy(signal.reason as Error | undefined);
    child.kill();
  };
  signal.addEventListener('abort', end);
  try {
    let isEmpty = true;
    for await (const bytes of child.stdout) {
      isEmpty = false;
      yield bytes as Buffer;
    }
    const failure = failureOfExit(...(await exited));
    if (failure) throw new DibsError(`The command ${failure}, so nothing was stored.`);
    if (isEmpty && !allowEmpty) throw new DibsError('The command wrote nothing. To store that anyway: --allow-empty');
  } finally {
    signal.removeEventListener('abort', end);
    end();
  }
}
