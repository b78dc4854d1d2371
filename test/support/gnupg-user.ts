import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { User } from './processes.js';
import { scratch } from './scratch.js';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A user with a GnuPG keyring of their own, whose agent ends with the test. */
export class GnupgUser extends User {
  home;
  keyName;

  constructor(name) {
    super(name);
    this.home = join(scratch(), 'g');
    mkdirSync(this.home, 0o700);
    onTestFinished(() => void spawnSync('gpgconf', ['--homedir', this.home, '--kill', 'all']));
    this.keyName = `${name}.dibs@example.org`;
    this.env = { GNUPGHOME: this.home };
  }

  gpg(args, input = undefined, passphrase = '') {
    const common = ['--homedir', this.home, '--batch', '--pinentry-mode', 'loopback', '--passphrase', passphrase];
    const { status, stdout, stderr } = spawnSync('gpg', [...common, ...args], { input });
    expect(status, stderr.toString()).toBe(0);
    return stdout;
  }

  /** Returns the fingerprint. */
  makeKey(email = this.keyName, passphrase = '') {
    const args = ['--yes', '--status-fd', '1', '--quick-generate-key', `Test <${email}>`, 'future-default', 'default'];
    return /KEY_CREATED \w (\w+)/.exec(this.gpg(args, undefined, passphrase).toString())[1].toLowerCase();
  }

  writeDibsrc(text) {
    mkdirSync(this.dir, { recursive: true });
    writeFileSync(join(this.dir, 'dibsrc.py'), text);
  }
}
