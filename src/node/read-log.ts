import { type FileHandle, open, stat } from 'node:fs/promises';
import { MiB } from '../base/bytes.js';
import { unlessMissing } from '../base/errors.js';

export const LOG_LEVELS = ['info', 'warning', 'error'] as const;

export interface LogEntry {
  time: string;
  level: (typeof LOG_LEVELS)[number];
  message: string;
  [field: string]: unknown;
}

const PINO_LEVELS = { warn: 40, error: 50 };

/** Undefined for a line that a crash or a full disk has torn. */
function entryOf(line: string): LogEntry | undefined {
  try {
    const { time, level, msg, ...fields } = JSON.parse(line) as Record<string, unknown>;
    if (typeof time !== 'string' || typeof level !== 'number' || typeof msg !== 'string') return undefined;
    return {
      ...fields,
      time,
      level: level >= PINO_LEVELS.error ? 'error' : level >= PINO_LEVELS.warn ? 'warning' : 'info',
      message: msg,
    };
  } catch {
    return undefined;
  }
}

/** Reads the daemon's log from its oldest line on, and stays with it when it is rotated. */
export class LogReader {
  #file: FileHandle | undefined;
  #rest = Buffer.alloc(0);
  #isNew = true;
  readonly #block = Buffer.allocUnsafe(MiB);

  constructor(private readonly path: string) {}

  /** The entries that have been written since the last call. */
  async *more(): AsyncGenerator<LogEntry> {
    if (this.#isNew) this.#file = await open(`${this.path}.1`).catch(unlessMissing);
    this.#isNew = false;
    // The log may be rotated at any moment. Checking for that before reading loses no lines, because a file that has
    // been moved away gets no more.
    const current = await stat(this.path).catch(unlessMissing);
    yield* this.#read();
    if (!current || current.ino === (await this.#file?.stat())?.ino) return;
    await this.close();
    this.#file = await open(this.path).catch(unlessMissing);
    yield* this.#read();
  }

  async close(): Promise<void> {
    await this.#file?.close();
    this.#file = undefined;
    this.#rest = Buffer.alloc(0);
  }

  async *#read(): AsyncGenerator<LogEntry> {
    for (;;) {
      const length = (await this.#file?.read(this.#block))?.bytesRead;
      if (!length) return;
      const bytes = Buffer.concat([this.#rest, this.#block.subarray(0, length)]);
      const end = bytes.lastIndexOf('\n') + 1;
      this.#rest = bytes.subarray(end).subarray(-MiB);
      yield* bytes
        .toString('utf8', 0, end)
        .split('\n')
        .flatMap((line) => (line && entryOf(line)) || []);
    }
  }
}
