import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { scratch } from './scratch.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** A user at the built command, with a DIBS_DIR of their own. Whatever they start ends with the test. */
export class User {
  dir;
  watched;
  held;
  env = {};
  /** The Node and the build of dibs that this user's commands run. */
  node = process.execPath;
  main = MAIN;
  /** The process of `start`. */
  daemon;
  #children = new Set<ReturnType<typeof spawn>>();

  constructor(
    readonly name,
    folder = scratch(),
  ) {
    this.dir = join(folder, name);
    this.watched = join(this.dir, 'autoBackup');
    this.held = join(this.dir, 'held');
    onTestFinished(() => this.kill());
  }

  /** Starts a command. `output` grows as it runs, and `done` resolves when it has ended. */
  spawn(args, options = {}) {
    const env = { ...process.env, DIBS_DIR: this.dir, ...this.env };
    const child = spawn(this.node, [this.main, ...args], { env, ...options });
    const chunks = [];
    const output = { stdout: '', stderr: '' };
    child.stdout.on('data', (bytes) => {
      chunks.push(bytes);
      output.stdout += bytes;
    });
    child.stderr.on('data', (bytes) => (output.stderr += bytes));
    this.#children.add(child.once('exit', () => this.#children.delete(child)));
    const done = once(child, 'close').then(([code]) => ({ code, ...output, bytes: Buffer.concat(chunks) }));
    return { child, output, done };
  }

  /** Runs a command, whatever its exit code. */
  run(...args) {
    const { child, done } = this.spawn(args);
    child.stdin.end();
    return done;
  }

  /** Runs a command that must succeed, and returns its JSON. */
  async json(...args) {
    const { code, stdout, stderr } = await this.run(...args, '--json');
    expect(code, `dibs ${args.join(' ')}: ${stderr}`).toBe(0);
    return JSON.parse(stdout);
  }

  async init(listen = '127.0.0.1:0', ...more) {
    this.address = (await this.json('init', '--name', this.name, '--listen', listen, ...more)).listen;
    return this;
  }
  address;

  async set(settings) {
    for (const [key, value] of Object.entries(settings)) await this.json('config', 'set', key, String(value));
  }

  async start() {
    const { child, output, done } = this.spawn(['start', '--foreground', '--json']);
    await Promise.race([once(child.stdout, 'data'), done]);
    expect(output.stdout, output.stderr).toContain('"pid"');
    this.daemon = child;
    return this;
  }

  /** Joins an invite of `inviter`; each side gives `size`. */
  async join(inviter, size = '10GB', ...flags) {
    const { code } = await inviter.json('invite', '--give', size, '--get', size);
    return this.json('join', code, ...flags);
  }

  /** Ends this user's processes as a power cut would. */
  async kill() {
    const pidFile = join(this.dir, 'daemon.pid');
    const pid = existsSync(pidFile) && Number(readFileSync(pidFile, 'utf8'));
    const environment = `/proc/${pid}/environ`;
    const inBackground = pid && ![...this.#children].some((child) => child.pid === pid) && existsSync(environment);
    if (inBackground && readFileSync(environment, 'utf8').includes(`DIBS_DIR=${this.dir}\0`))
      process.kill(pid, 'SIGKILL');
    await Promise.all([...this.#children].map((child) => child.kill('SIGKILL') && once(child, 'exit')));
  }

  async destroy() {
    await this.kill();
    rmSync(this.dir, { recursive: true });
  }
}
