import type { Task } from '../../base/workers.js';
import { Identity } from '../../crypto/identity.js';

/** Loads the code that a backup needs into a worker thread, and has it parse the key. */
export const loadTasks: Task<Uint8Array, void> = {
  url: import.meta.url,
  name: 'loadTasks',
  async run(secretKey) {
    await import('../repository/pack-tasks.js');
    await import('./read-tasks.js');
    await (await Identity.read(secretKey)).seal(new Uint8Array());
  },
};
