import { realpath, stat, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { systemDisk } from '../../../base/disk.js';
import { DibsError, reasonOf, UsageError } from '../../../base/errors.js';
import { LIMITS } from '../../../base/limits.js';
import { liesIn } from '../../../base/raw-path.js';
import { decodeText, listed } from '../../../base/text.js';
import { defaultPaths } from '../../../config/paths.js';
import { withNode } from '../../connect.js';
import type { Register } from '../../options.js';
import { askNewPassphrase, confirm, passphraseIn } from '../../prompts.js';

interface Flags {
  out: string;
  passphrase?: boolean;
  passphraseFile?: string;
  yes?: boolean;
}

/** Replaces an earlier kit of this key without asking, and nothing else. Returns the real path. */
async function save(out: string, text: string, fingerprint: string, yes: boolean | undefined): Promise<string> {
  try {
    const there = await stat(out).catch(() => undefined);
    const path = await realpath(out).catch(async () => join(await realpath(dirname(resolve(out))), basename(out)));
    if (there && !there.isFile()) {
      await writeFile(out, text);
      return path;
    }
    const before = decodeText((await systemDisk.read(path, LIMITS.kitBytes)) ?? Buffer.alloc(0));
    if (before !== '' && !(before.includes(fingerprint) && before.includes('DIBS KIT')))
      await confirm(`${out} is not a kit of this node, and would be overwritten.`, yes);
    await systemDisk.write(path, [Buffer.from(text)]);
    return path;
  } catch (cause) {
    throw cause instanceof DibsError
      ? cause
      : new DibsError(`Cannot write the kit to ${out}: ${reasonOf(cause)}.`, { cause });
  }
}

export const register: Register = (program, terminal) =>
  program
    .command('kit')
    .description('write the recovery kit: one page that brings everything back')
    .requiredOption('--out <file>', 'where to write it; - for standard output')
    .option('--passphrase', 'put it under a passphrase (the default if the key has one)')
    .option('--no-passphrase', 'do not')
    .option('--passphrase-file <file>', 'put it under the passphrase in this file')
    .option('--yes', 'overwrite the file without asking')
    .action(({ out, ...flags }: Flags) =>
      withNode(terminal, async (ask) => {
        const locked = flags.passphrase ?? (await ask('hello', {})).keyIsProtected;
        const passphrase = flags.passphraseFile
          ? await passphraseIn(flags.passphraseFile)
          : locked
            ? await askNewPassphrase('the kit')
            : undefined;
        const { text, fingerprint, peers, ways } = await ask('kit', { passphrase });
        if ((await realpath(out).catch(() => out)) === devNull)
          throw new UsageError(`A kit that is written to ${out} is kept nowhere.`);
        const file = out === '-' ? null : await save(out, text, fingerprint, flags.yes);
        const isAway = file === null || !liesIn(file, await realpath(defaultPaths().top));
        if (isAway) await ask('kitSaved', { ways });
        terminal.result(
          { file, peers, passphrase: passphrase !== undefined, text: file === null ? text : undefined },
          () => {
            if (file === null)
              return text
                .trimEnd()
                .split('\n')
                .forEach((line) => terminal.say(line));
            terminal.say(
              `Wrote the recovery kit to ${file}${peers.length > 0 ? `. It leads to ${listed(peers)}` : ''}.`,
            );
            terminal.say('Print it, or copy it somewhere that a fire here would not reach.');
          },
        );
        if (peers.length === 0)
          terminal.notice('There are no peers yet, so this kit has only the key. Write it again once you have one.');
        if (!isAway)
          terminal.notice("That is inside dibs's own folder and would be lost with it, so it does not count as saved.");
      }),
    );

export const examples = ['kit --out kit.txt'];
