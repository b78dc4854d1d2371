import type { z } from 'zod';
import { Semaphore } from './concurrency.js';
import type { Disk } from './disk.js';
import { FormatError } from './errors.js';
import { checkRecord, FORMAT_VERSION, keepingUnknown } from './records.js';
import { decodeText } from './text.js';
import { Changes } from './waiting.js';

/** A small value that changes one step at a time. */
export interface State<T> {
  readonly value: T;
  readonly changes: Changes;
  /** Applies `change` to a copy, stores the copy, and only then makes it the value. If `change` throws, nothing happens. */
  update(change: (draft: T) => void): Promise<void>;
  /**
   * Like `update`, but the change takes effect even if it cannot be stored, and is then stored with the next one. This
   * is for reports of trouble, which must show even when the disk is full.
   */
  updateBestEffort(change: (draft: T) => void): Promise<void>;
}

export function stateIn<T>(initial: T, store: (value: T) => Promise<void> = () => Promise.resolve()): State<T> {
  const lock = new Semaphore();
  const apply = (change: (draft: T) => void, keep: typeof store): Promise<void> =>
    lock.run(async () => {
      const draft = structuredClone(state.value);
      change(draft);
      if (JSON.stringify(draft) === JSON.stringify(state.value)) return;
      await keep(draft);
      state.value = draft;
      state.changes.notify();
    });
  const state = {
    value: initial,
    changes: new Changes(),
    update: (change: (draft: T) => void) => apply(change, store),
    updateBestEffort: (change: (draft: T) => void) => apply(change, (draft) => store(draft).catch(() => undefined)),
  };
  return state;
}

export function writeJson(disk: Disk, path: string, value: object): Promise<void> {
  return disk.write(path, [Buffer.from(`${JSON.stringify({ v: FORMAT_VERSION, ...value }, null, 1)}\n`)]);
}

export async function readJson<T>(disk: Disk, path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  const bytes = await disk.read(path);
  if (!bytes) return undefined;
  let value: unknown;
  try {
    value = JSON.parse(decodeText(bytes));
  } catch (cause) {
    throw new FormatError(`${path} is damaged: it is not JSON.`, { cause });
  }
  return checkRecord(schema, value, path);
}

/** A State kept durably in a JSON file. A missing file reads as the schema's defaults. Unknown fields stay in it. */
export async function openStateFile<T extends object>(
  disk: Disk,
  path: string,
  schema: z.ZodObject & z.ZodType<T>,
): Promise<State<T>> {
  const initial =
    (await readJson<T>(disk, path, keepingUnknown(schema))) ?? checkRecord(schema, { v: FORMAT_VERSION }, path);
  return stateIn(initial, (value) => writeJson(disk, path, value));
}
