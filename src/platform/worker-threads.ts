import { availableParallelism } from 'node:os';
import { Tinypool } from 'tinypool';
import { DibsError, FormatError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import type { Task, Workers } from '../base/workers.js';
import { freeDroppedBuffers, noteWork } from './memory.js';

export type TaskOutcome =
  { output: unknown } | { failure: { name: string; message: string; stack?: string; code?: string; path?: string } };

/** An error loses its class when it crosses threads. These get theirs back by name, so that `instanceof` works. */
const ERROR_CLASSES: Record<string, { prototype: Error }> = { DibsError, FormatError, NewerFormat };
const IDLE_TIMEOUT_MS = 15_000;

/** Threads start on first use and end when idle, so an idle daemon pays for none. */
export function threadWorkers(): Workers {
  let pool: Tinypool | undefined;
  return {
    async run<Input, Output>({ url, name }: Task<Input, Output>, input: Input, transferList?: ArrayBuffer[]) {
      noteWork();
      pool ??= new Tinypool({
        filename: new URL('../platform/worker-main.js', import.meta.url).href,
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
