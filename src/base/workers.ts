import { availableParallelism } from 'node:os';
import { Tinypool } from 'tinypool';
import { DibsError, FormatError } from './errors.js';
import { freeDroppedBuffers, noteWork } from './garbage.js';
import { NewerFormat } from './records.js';

/** A function that can run in a worker thread. It keeps no state that matters between calls. */
export interface Task<Input, Output> {
  /** The module that exports this task under `name`. */
  url: string;
  name: string;
  run(input: Input): Output | Promise<Output>;
  /** The memory in the output to hand over instead of copying. */
  transfer?(output: Output): ArrayBuffer[];
}

export interface Workers {
  /** @param transfer Memory in the input that the caller gives up. */
  run<Input, Output>(task: Task<Input, Output>, input: Input, transfer?: ArrayBuffer[]): Promise<Output>;
  stop(): Promise<void>;
}

export type TaskOutcome =
  { output: unknown } | { failure: { name: string; message: string; stack?: string; code?: string; path?: string } };

/** Runs tasks on the calling thread, for many nodes in one process. */
export const inlineWorkers: Workers = {
  run: async (task, input) => await task.run(input),
  stop: () => Promise.resolve(),
};

const ERROR_CLASSES: Record<string, { prototype: Error }> = { DibsError, FormatError, NewerFormat };
const IDLE_TIMEOUT_MS = 15_000;

/** Threads start on first use and end when idle, so an idle daemon pays for none. */
export function threadWorkers(): Workers {
  let pool: Tinypool | undefined;
  return {
    async run<Input, Output>({ url, name }: Task<Input, Output>, input: Input, transferList?: ArrayBuffer[]) {
      noteWork();
      pool ??= new Tinypool({
        filename: new URL('./worker-main.js', import.meta.url).href,
        minThreads: 0,
        maxThreads: Math.max(2, Math.min(4, availableParallelism())),
        idleTimeout: IDLE_TIMEOUT_MS,
        resourceLimits: { maxYoungGenerationSizeMb: 8 },
      });
      const outcome = (await pool.run({ url, name, input }, { transferList })) as TaskOutcome;
      freeDroppedBuffers();
      if ('output' in outcome) return outcome.output as Output;
      const error = Object.assign(new Error(), outcome.failure);
      throw Object.setPrototypeOf(error, (ERROR_CLASSES[error.name] ?? Error).prototype) as Error;
    },
    stop: async () => await pool?.destroy(),
  };
}
