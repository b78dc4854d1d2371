import { Tinypool } from 'tinypool';
import { asError } from '../base/errors.js';
import type { Task } from '../base/workers.js';
import { freeDroppedBuffers, limitHeapGrowth } from './memory.js';
import type { TaskOutcome } from './worker-threads.js';

type Tasks = Record<string, Task<unknown, unknown>>;
const modules = new Map<string, Tasks>();

/** What each worker thread runs: finds the task by its module and name. */
export default async function runTask(call: { url: string; name: string; input: unknown }): Promise<unknown> {
  freeDroppedBuffers();
  limitHeapGrowth();
  try {
    if (!modules.has(call.url)) modules.set(call.url, (await import(call.url)) as Tasks);
    const task = modules.get(call.url)![call.name]!;
    const output = await task.run(call.input);
    const transfer = task.transfer?.(output) ?? [];
    if (transfer.length === 0) return { output } satisfies TaskOutcome;
    // Tinypool takes the memory to transfer, and the value to send, from these two symbols.
    return Tinypool.move({
      [Symbol.for('Tinypool.transferable')]: transfer,
      [Symbol.for('Tinypool.valueOf')]: { output } satisfies TaskOutcome,
    } as never);
  } catch (thrown) {
    const { name, message, stack, code, path } = asError(thrown) as NodeJS.ErrnoException;
    return { failure: { name, message, stack, code, path } } satisfies TaskOutcome;
  }
}
