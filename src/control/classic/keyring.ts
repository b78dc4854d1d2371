import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { DibsError, reasonOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { listed } from '../../base/text.js';

const GPG_TIMEOUT_MS = 60_000;

/** The user's GnuPG keyring, which is only ever read. Keys are named by e-mail address, or by fingerprint. */
export class Keyring {
  constructor(private readonly program = 'gpg') {}

  /** Whether the user has a keyring. Check this first where none is needed, because running gpg would create one. */
  static get exists(): boolean {
    return existsSync(process.env.GNUPGHOME || join(homedir(), '.gnupg'));
  }

  /** The fingerprint of the one usable key of that name. @throws DibsError if there are several. */
  async find(name: string, kind: 'public' | 'secret'): Promise<string | undefined> {
    const bare = name.trim().replace(/^.*<(.*)>$/, '$1');
    const isId = /^(0x)?([\da-f]{16}|[\da-f]{40})$/i.test(bare);
    // Without the brackets, gpg would take any key whose name merely contains the text.
    const list = kind === 'secret' ? '--list-secret-keys' : '--list-keys';
    const { output } = await this.#run(['--with-colons', list, '--', ...(isId ? [bare] : [`<${bare}>`, `=${bare}`])]);
    const records = output
      .toString()
      .split('\n')
      .map((line) => line.split(':'));
    const keys = records.flatMap(([type, validity = ''], at) =>
      (type === 'pub' || type === 'sec') && !/[rdi]/.test(validity)
        ? { id: records.slice(at).find(([each]) => each === 'fpr')?.[9] ?? '', expired: validity === 'e' }
        : [],
    );
    const ids = (keys.every(({ expired }) => expired) ? keys : keys.filter(({ expired }) => !expired)).map(
      ({ id }) => id,
    );
    if (ids.length < 2) return ids[0];
    throw new DibsError(
      `GnuPG has ${ids.length} keys named ${name}: ${listed(ids)}.\nDelete those that are out of date, or export the right one and give it with --key FILE.`,
    );
  }

  async publicKey(name: string): Promise<Buffer> {
    const id = await this.find(name, 'public');
    if (!id)
      throw new DibsError(
        `GnuPG has no key named ${name}.\nImport it with "gpg --import FILE", or give it with --key FILE.`,
      );
    const { output, complaint } = await this.#run(['--export', id]);
    if (output.length === 0) throw new DibsError(`GnuPG did not export the key ${name}: ${complaint}`);
    return output;
  }

  /** The key stays under its passphrase, if it has one. That is asked for only then. */
  async secretKey(id: string, passphrase: () => Promise<string>): Promise<Buffer> {
    const args = ['--pinentry-mode', 'loopback', '--passphrase-fd', '0', '--export-secret-keys', id];
    let { output, complaint } = await this.#run(args, '\n');
    if (output.length === 0) ({ output, complaint } = await this.#run(args, `${await passphrase()}\n`));
    if (output.length === 0) throw new DibsError(`GnuPG did not export the secret key ${id}: ${complaint}`);
    return output;
  }

  async #run(args: string[], input = ''): Promise<{ output: Buffer; complaint: string }> {
    const child = spawn(this.program, ['--batch', '--no-tty', ...args], { timeout: GPG_TIMEOUT_MS });
    const chunks: Buffer[] = [];
    let bytes = 0;
    let firstErrorLine = '';
    child.stdout.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > LIMITS.keyFileBytes) child.kill();
      else chunks.push(chunk);
    });
    child.stderr.on('data', (chunk: Buffer) => (firstErrorLine ||= chunk.toString().split('\n')[0]!));
    child.stdin.on('error', () => undefined).end(input);
    await once(child, 'close').catch((cause: unknown) => {
      throw new DibsError(
        `Cannot run ${this.program}: ${reasonOf(cause)}.\nInstall GnuPG, set gpgProg in dibsrc.py, or give the key with --key FILE.`,
        { cause },
      );
    });
    if (child.killed)
      throw new DibsError(`${this.program} took too long, or gave more than ${LIMITS.keyFileBytes} bytes.`);
    return { output: Buffer.concat(chunks), complaint: firstErrorLine };
  }
}
