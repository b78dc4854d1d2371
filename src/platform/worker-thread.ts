import { Tinypool } from 'tinypool';
import { DibsError, FormatError } from '../base/errors.js';
import { Pulse } from '../base/pulse.js';
import type { RawPath } from '../base/raw-path.js';
import { NewerFormat } from '../base/records.js';
import type { Task } from '../base/workers.js';

export interface TaskCall {
  url: string;
  name: string;
  input: unknown;
  /** Where link files count as links. */
  watchedFolder?: RawPath;
  watch?: { memory: SharedArrayBuffer; silent: readonly RawPath[] };
}

interface DiskFacts extends Pick<TaskCall, 'watchedFolder'> {
  /** The folders whose disks are known not to answer. */
  silent: readonly RawPath[];
}

export type TaskOutcome =
  { output: unknown } | { failure: { name: string; message: string; stack?: string; code?: string; path?: string } };

/** An error loses its class when it crosses threads. These get theirs back by name, so that `instanceof` works. */
const ERROR_CLASSES: Record<string, { prototype: Error }> = {
  DibsError,
  FormatError,
  NewerFormat,
  NoAnswer: DibsError,
};
const IDLE_TIMEOUT_MS = 15_000;

/** One thread, for one task at a time. It starts on first use and ends when idle, so an idle daemon pays for none. */
export class WorkerThread {
  readonly pulse = new Pulse();
  readonly #pool = new Tinypool({
    filename: new URL('../platform/worker-main.js', import.meta.url).href,
    minThreads: 0,
    maxThreads: 1,
    idleTimeout: IDLE_TIMEOUT_MS,
    resourceLimits: { maxYoungGenerationSizeMb: 8 },
    // A file that one thread opens may be read and closed by others.
    trackUnmanagedFds: false,
  });

  async run<Input, Output>(
    { url, name, usesDisks }: Task<Input, Output>,
    input: Input,
    { silent, watchedFolder }: DiskFacts,
    transferList?: ArrayBuffer[],
  ): Promise<Output> {
    this.pulse.isAbandoned = false;
    this.pulse.beat('');
    const call: TaskCall = {
      url,
      name,
      input,
      watchedFolder,
      watch: usesDisks && { memory: this.pulse.memory, silent },
    };
    const outcome = (await this.#pool.run(call, { transferList })) as TaskOutcome;
    if ('output' in outcome) return outcome.output as Output;
    const error = Object.assign(new Error(), outcome.failure);
    throw Object.setPrototypeOf(error, (ERROR_CLASSES[error.name] ?? Error).prototype) as Error;
  }

  /** This never ends while the thread is inside a call that hangs. */
  stop(): Promise<void> {
    return this.#pool.destroy();
  }
}
