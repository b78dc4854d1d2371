import { Tinypool } from 'tinypool';
import { asError } from '../base/errors.js';
import { Pulse, watchThisThread } from '../base/pulse.js';
import type { Task } from '../base/workers.js';
import { freeDroppedBuffers, limitHeapGrowth } from './memory.js';
import { readLinkFilesIn } from './windows/link-files.js';
import type { TaskCall, TaskOutcome } from './worker-thread.js';

type Tasks = Record<string, Task<unknown, unknown>>;
const modules = new Map<string, Tasks>();

/** What each worker thread runs: finds the task by its module and name. */
export default async function runTask(call: TaskCall): Promise<unknown> {
  freeDroppedBuffers();
  limitHeapGrowth();
  try {
    if (!modules.has(call.url)) modules.set(call.url, (await import(call.url)) as Tasks);
    const task = modules.get(call.url)![call.name]!;
    watchThisThread(call.watch && { pulse: new Pulse(call.watch.memory), silent: call.watch.silent });
    readLinkFilesIn(call.watchedFolder);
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
