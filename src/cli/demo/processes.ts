import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DibsError, EXIT } from '../../base/errors.js';
import { abortable } from '../../base/waiting.js';

const MAIN = fileURLToPath(new URL('../main.js', import.meta.url));
const SAMPLE_MS = 100;

/** The most memory that a running process has had; 0 where the system does not tell. */
async function peakBytesOf({ pid }: ChildProcess): Promise<number> {
  const status = await readFile(`/proc/${pid}/status`, 'latin1').catch(() => '');
  return Number(/VmHWM:\s+(\d+)/.exec(status)?.[1] ?? 0) * 1024;
}

/** The demo's nodes, as real dibs processes, each in its own folder below `top`. */
export class Processes {
  /** By node: the most memory that any of its processes has had. */
  readonly peakBytes = new Map<string, number>();
  readonly #running = new Map<ChildProcess, string>();

  constructor(
    private readonly top: string,
    private readonly signal: AbortSignal,
  ) {}

  /** Runs a command to its end, and returns its JSON. */
  async run<T>(node: string, ...args: string[]): Promise<T> {
    const { child, output } = this.#spawn(node, args);
    const sampling = setInterval(() => void this.#sample(child, node), SAMPLE_MS);
    const [code] = (await abortable(once(child, 'close'), this.signal).finally(() => clearInterval(sampling))) as [
      number,
    ];
    if (code !== EXIT.done && code !== EXIT.partial)
      throw new DibsError(`"dibs ${args[0]}" failed for ${node}: ${output.stderr.trim()}`);
    return JSON.parse(output.stdout) as T;
  }

  async start(node: string, retries = 3): Promise<void> {
    const { child, output } = this.#spawn(node, ['start', '--foreground']);
    const closed = once(child, 'close');
    await abortable(Promise.race([once(child.stdout!, 'data'), closed]), this.signal);
    if (output.stdout.includes('"pid"')) return;
    // The reason comes on stderr, after the JSON.
    await abortable(closed, this.signal);
    // The system may have given its port to another connection since `init` chose it.
    if (retries > 0 && output.stderr.includes('the port is in use')) {
      await this.run(node, 'config', 'set', 'listen', '127.0.0.1:0');
      return this.start(node, retries - 1);
    }
    const reason = output.stderr.trim() || `it was ended by ${child.signalCode}`;
    throw new DibsError(`The daemon of ${node} did not start: ${reason}`);
  }

  /** Ends a node's processes as a power cut would; with no node, all. */
  async kill(node?: string): Promise<void> {
    for (const [child, owner] of [...this.#running]) {
      if ((node ?? owner) !== owner) continue;
      await this.#sample(child, owner);
      if (this.#running.has(child) && child.kill('SIGKILL')) await once(child, 'exit');
    }
  }

  async #sample(child: ChildProcess, node: string): Promise<void> {
    const bytes = await peakBytesOf(child);
    this.peakBytes.set(node, Math.max(this.peakBytes.get(node) ?? 0, bytes));
  }

  #spawn(node: string, args: string[]): { child: ChildProcess; output: { stdout: string; stderr: string } } {
    this.signal.throwIfAborted();
    const child = spawn(process.execPath, [MAIN, '--json', ...args], {
      env: { ...process.env, DIBS_DIR: join(this.top, node) },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const output = { stdout: '', stderr: '' };
    child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
    this.#running.set(child, node);
    child.once('exit', () => this.#running.delete(child));
    return { child, output };
  }
}
