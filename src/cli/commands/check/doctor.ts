import { plural } from '../../../base/text.js';
import { defaultPaths } from '../../../config/paths.js';
import type { CheckGrade } from '../../../doctor/check.js';
import type { Check, DoctorContext } from '../../../doctor/examine.js';
import { withNode } from '../../connect.js';
import { freshStatus } from '../../fresh-status.js';
import type { Register } from '../../options.js';
import { askPassphrase } from '../../prompts.js';
import { readKit } from '../../read-kit.js';
import { printHeadline } from '../../reports.js';
import type { Terminal } from '../../terminal.js';

const COLOURS = { ok: 'green', warning: 'yellow', unchecked: 'yellow', failed: 'red' } as const;

function print(terminal: Terminal, checks: Check[]): void {
  for (const { name, verdict, message, mend } of checks) {
    terminal.say(`${verdict.padEnd(11)}${name.padEnd(9)}${message}`, COLOURS[verdict]);
    for (const line of mend?.split('\n') ?? []) terminal.say(`${' '.repeat(17)}-> ${line}`);
  }
  const count = (wanted: CheckGrade): number => checks.filter(({ verdict }) => verdict === wanted).length;
  terminal.say();
  terminal.say(
    count('ok') === checks.length
      ? `All ${checks.length} checks passed.`
      : `${count('ok')} passed, ${count('failed')} failed, ${plural(count('warning'), 'warning')}, ${count('unchecked')} could not be checked.`,
  );
}

export const register: Register = (program, terminal) =>
  program
    .command('doctor')
    .description('check the key, settings, disk, clock, watches, kit and port, and say how to mend each')
    .option('--kit <file>', 'also read this kit, and see that it fits the node')
    .action(async ({ kit }: { kit?: string }) => {
      const [{ checkUp }, { perform }] = await Promise.all([
        import('../../../doctor/examine.js'),
        import('../../../operations/operation.js'),
      ]);
      let answer: Promise<string> | undefined;
      const passphrase = (what: string): Promise<string> => (answer ??= askPassphrase(what));

      const context: DoctorContext = {
        paths: defaultPaths(),
        node: {
          status: () => withNode(terminal, freshStatus, { passphrase }),
          ways: () => withNode(terminal, (ask) => ask('doctorWays', {}), { passphrase }),
          checkCalls: () => withNode(terminal, (ask) => ask('doctorCalls', {}), { passphrase }),
        },
        passphrase: process.stdin.isTTY || process.env.DIBS_PASSPHRASE_FILE ? passphrase : undefined,
        readKit: kit === undefined ? undefined : () => readKit({ kit }),
        signal: terminal.signal,
      };
      const { result } = await perform(checkUp, { caller: 'command', context, params: {} }, terminal.asCall());
      terminal.result(result, ({ checks, verdict }) => {
        print(terminal, checks);
        if (verdict) printHeadline(terminal, verdict);
      });
    });

export const examples = ['doctor', 'doctor --kit kit.txt'];
