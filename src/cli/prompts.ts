import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { DibsError, Interrupted, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { decodeText, printable, readUserFile } from '../base/text.js';

async function ask(question: string, hidden: boolean): Promise<string> {
  const output = hidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const lines = createInterface({ input: process.stdin, output, terminal: true });
  if (hidden) process.stderr.write(question);
  try {
    return await new Promise((resolve, reject) => {
      lines.once('SIGINT', () => reject(new Interrupted())).once('close', () => reject(new Interrupted()));
      lines.question(hidden ? '' : question).then(resolve, () => reject(new Interrupted()));
    });
  } finally {
    lines.close();
    if (hidden) process.stderr.write('\n');
  }
}

/** Asks before something is destroyed. Without a terminal, `--yes` is required. */
export async function confirm(what: string, yes: boolean | undefined): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw new UsageError(`${what}\nThere is no terminal to ask on. To go ahead, add --yes.`);
  if (!/^y(es)?$/i.test((await ask(`${printable(what)} Go ahead? [y/N] `, false)).trim()))
    throw new DibsError('Nothing was changed.');
}

export async function passphraseIn(file: string): Promise<string> {
  const lines = decodeText(await readUserFile(file, 'passphrase file', LIMITS.passphraseBytes)).split('\n');
  const passphrase = lines.find((line) => line.trim() !== '');
  if (passphrase === undefined) throw new UsageError(`The passphrase file ${file} is empty.`);
  return passphrase;
}

/** From `file`, from DIBS_PASSPHRASE_FILE, or from the terminal. */
export async function askPassphrase(what: string, file = process.env.DIBS_PASSPHRASE_FILE): Promise<string> {
  if (file) return passphraseIn(file);
  if (process.stdin.isTTY) return ask(`Passphrase for ${what}: `, true);
  throw new DibsError(
    `A passphrase is needed for ${what}, and there is no terminal to ask on.\nPut it in a file, and set DIBS_PASSPHRASE_FILE to that file.`,
  );
}

export async function askNewPassphrase(what: string): Promise<string> {
  const passphrase = await askPassphrase(what);
  if (passphrase.trim() === '') throw new UsageError('The passphrase is empty.');
  if (!process.env.DIBS_PASSPHRASE_FILE && passphrase !== (await ask('The same again: ', true))) {
    throw new UsageError('The two passphrases differ. Nothing was written.');
  }
  return passphrase;
}
