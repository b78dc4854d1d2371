// Real dibs processes in a temporary folder, for the benchmarks of the network. Build first: npm run build
import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const COMMAND_LIMIT_MS = 300_000;

// Reading these certificates can triple the start of Node, and with it a target that is a multiple of that start.
delete process.env.NODE_EXTRA_CA_CERTS;

export const folder = fs.mkdtempSync(join(tmpdir(), 'dibs-bench-'));
const children = new Set();
const undo = [() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 })];

/** Runs when the script ends, however it does, after its processes have been killed. */
export const atExit = (step) => undo.unshift(step);

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  for (const step of undo) step();
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

export function track(child) {
  children.add(child.once('exit', () => children.delete(child)));
  return child;
}

export class Machine {
  /** @param prefix A command that runs the rest of its line, such as `ip netns exec NAME`. */
  constructor(name, prefix = []) {
    this.name = name;
    this.top = join(folder, name);
    this.line = [...prefix, process.execPath, MAIN];
    this.options = { env: { ...process.env, DIBS_DIR: this.top } };
  }

  /** Resolves to the command's JSON, with `seconds`. Being done in part is not a failure. */
  run(...args) {
    const [program, ...rest] = [...this.line, ...args, '--json'];
    const startedAt = performance.now();
    return new Promise((resolve, reject) => {
      const done = (error, stdout, stderr) => {
        if (error && error.code !== 3) reject(new Error(`${this.name}: dibs ${args[0]} failed. ${stderr}`));
        else resolve(Object.assign(JSON.parse(stdout), { seconds: (performance.now() - startedAt) / 1000 }));
      };
      track(execFile(program, rest, { ...this.options, timeout: COMMAND_LIMIT_MS }, done));
    });
  }

  async init(listen) {
    this.address = (await this.run('init', '--name', this.name, '--listen', listen)).listen;
    return this;
  }

  async start() {
    const [program, ...rest] = [...this.line, 'start', '--foreground', '--json'];
    const env = { ...this.options.env, ...this.daemonVariables };
    this.daemon = track(spawn(program, rest, { env, stdio: ['ignore', 'pipe', 'inherit'] }));
    await Promise.race([once(this.daemon.stdout, 'data'), once(this.daemon, 'exit')]);
    return this;
  }

  get isRunning() {
    return this.daemon?.exitCode === null && this.daemon.signalCode === null;
  }

  async kill(signal = 'SIGKILL') {
    this.daemon.kill(signal);
    await once(this.daemon, 'exit');
  }

  stop() {
    return this.kill('SIGTERM');
  }

  async join(inviter, ...flags) {
    const { code } = await inviter.run('invite', '--give', '20GB', '--get', '20GB');
    return this.run('join', code, ...flags);
  }

  get residentMB() {
    return (/VmRSS:\s+(\d+)/.exec(fs.readFileSync(`/proc/${this.daemon.pid}/status`, 'utf8'))[1] * 1024) / 1e6;
  }
}

/** A folder of files that do not compress. */
export function randomFiles(name, megabytes) {
  const path = join(folder, name);
  fs.mkdirSync(path);
  for (let done = 0; done < megabytes; done += 10) {
    fs.writeFileSync(join(path, String(done)), randomBytes(Math.min(10, megabytes - done) * 1e6));
  }
  return path;
}

/** Runs `restore` or `recover`, and throws unless `source` comes back identical. */
export async function fetchAndCompare(machine, source, ...args) {
  const to = fs.mkdtempSync(join(folder, 'restored-'));
  const result = await machine.run(...args, '--to', to);
  execFileSync('diff', ['-r', source, join(to, source)]);
  fs.rmSync(to, { recursive: true });
  return result;
}

/** Prints one line of the outcome. A line that misses its target makes the script fail. */
export function report(line, met = true) {
  console.log(met ? line : `${line}  MISSED`);
  if (!met) process.exitCode = 1;
}
