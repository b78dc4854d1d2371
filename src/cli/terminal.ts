import { once } from 'node:events';
import { addAbortSignal } from 'node:stream';
import { DibsError, Interrupted } from '../base/errors.js';
import { describeProgress, type Progress } from '../base/progress.js';
import { withStrayBytesSpelled } from '../base/raw-path.js';
import { printable } from '../base/text.js';
import { newController } from '../base/waiting.js';
import type { Call } from '../operations/call.js';
import { type Ending, exitCodeFor, worstOf } from '../operations/ending.js';

const BAR_WIDTH = 16;
const COLOURS = { green: 32, yellow: 33, red: 31 };
const ITEM_BUFFER = 64 * 1024;

/** JSON in which nothing can act on a terminal. */
export function toJson(value: unknown, indent?: number): string {
  const plain = JSON.stringify(value, null, indent);
  // Many readers of JSON refuse the lone surrogate that stands for a typed byte that is not UTF-8.
  const spell = (_: string, each: unknown): unknown => (typeof each === 'string' ? withStrayBytesSpelled(each) : each);
  return (plain.includes('\\udc') ? JSON.stringify(value, spell, indent) : plain).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One command's output. All text passes through `printable`, so names can never carry escape codes. */
export class Terminal implements Call {
  json = false;
  verbose = false;

  /** Whether stdout has had its JSON document, or the start of it. */
  answered = false;
  readonly #controller = newController();
  #ending: Ending = 'done';
  #errorCode: number | undefined;
  #shown: { label: string; startedAt: number; at: number; visible: boolean } | undefined;

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** That of the error that ended the command, or else of the worst ending among its operations. */
  get exitCode(): number {
    return this.#errorCode ?? exitCodeFor(this.#ending);
  }

  /** Hears how each operation ended. A later one that went well never hides an earlier one that did not. */
  readonly ended = (ending: Ending): void => {
    this.#ending = worstOf(this.#ending, ending);
  };

  endWithError(exitCode: number): void {
    this.#errorCode = exitCode;
  }

  interrupt(): void {
    this.#controller.abort(new Interrupted());
  }

  say(line = '', colour?: keyof typeof COLOURS): void {
    this.#clearProgress();
    const coloured = colour && process.stdout.isTTY && !process.env.NO_COLOR;
    process.stdout.write(coloured ? `\x1b[${COLOURS[colour]}m${printable(line)}\x1b[0m\n` : `${printable(line)}\n`);
  }

  table(rows: string[][]): void {
    const cells = rows.map((row) => row.map(printable));
    const widths = cells[0]!.map((_, column) =>
      cells.reduce((widest, row) => Math.max(widest, row[column]!.length), 0),
    );
    for (const row of cells)
      this.say(
        row
          .map((cell, column) => cell.padEnd(widths[column]!))
          .join('  ')
          .trimEnd(),
      );
  }

  /** Prints the command's result: as JSON, or for people. */
  result<T>(value: T, forPeople: (value: T) => void): T {
    this.#clearProgress();
    if (this.json) process.stdout.write(`${toJson(value, 2)}\n`);
    else forPeople(value);
    this.answered = true;
    return value;
  }

  /** Prints a result of any length as it arrives: one JSON array, or a line for each item. Returns how many came. */
  async list<T>(lineOf: (item: T) => string, run: (call: Call) => Promise<void>): Promise<number> {
    let count = 0;
    let buffered = '';
    const flush = (): Promise<void> => {
      const text = buffered;
      buffered = '';
      return this.write(Buffer.from(text));
    };
    const item = async (value: object): Promise<void> => {
      buffered += this.json ? `${count === 0 ? '[' : ','}\n${toJson(value)}` : `${printable(lineOf(value as T))}\n`;
      count++;
      this.answered = true;
      if (buffered.length > ITEM_BUFFER) await flush();
    };
    try {
      await run({ ...this.asCall(), item });
      if (this.json) buffered += count === 0 ? '[]\n' : '\n]\n';
      this.answered = true;
    } finally {
      await flush();
    }
    return count;
  }

  asCall(): Call {
    const { signal, progress, notice, item, write, input, ended } = this;
    return { signal, progress, notice, item, write, input, ended };
  }

  /** For a dry run or a first try that the command goes on from, so that its ending is not the command's. */
  asInterimCall(): Call {
    return { ...this.asCall(), ended: undefined };
  }

  readonly notice = (message: string): void => {
    this.#clearProgress();
    process.stderr.write(`${printable(message)}\n`);
  };

  /** A message of one or two lines. */
  explain(message: string): void {
    const cut = message.lastIndexOf('\n');
    for (const line of cut < 0 ? [message] : [message.slice(0, cut), message.slice(cut + 1)]) this.notice(line);
  }

  readonly item = (): Promise<void> => Promise.reject(new DibsError('This command expects no list.'));

  readonly write = async (bytes: Uint8Array): Promise<void> => {
    if (!process.stdout.write(bytes)) await once(process.stdout, 'drain');
  };

  readonly input = (): AsyncIterable<Uint8Array> => addAbortSignal(this.signal, process.stdin);

  /** A bar on a terminal; elsewhere a line every few seconds. */
  readonly progress = (progress: Progress): void => {
    const { label, done, total, unit = 'bytes' } = progress;
    const now = performance.now();
    const { isTTY, columns } = process.stderr;
    if (this.#shown?.label !== label)
      this.#shown = { label, startedAt: now, at: now, visible: this.#shown?.visible ?? false };
    const shown = this.#shown;
    if (now - shown.at < (isTTY ? 100 : 2000)) return;
    shown.at = now;
    const rate = (done / (now - shown.startedAt)) * 1000;
    const guessed = {
      bytesPerSecond: unit === 'bytes' ? rate : undefined,
      leftMs: total && done > 0 ? (Math.max(0, total - done) / rate) * 1000 : undefined,
    };
    const parts = printable(
      describeProgress(progress.bytesPerSecond === undefined ? { ...progress, ...guessed } : progress),
    );
    const share = total ? Math.min(1, done / total) : 0;
    if (!isTTY) return void process.stderr.write(`${label}: ${parts}\n`);
    const bar = total ? `[${'#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ` : '';
    process.stderr.write(`\r${`${label} ${bar}${parts}`.slice(0, (columns || 80) - 1)}\x1b[K`);
    shown.visible = true;
  };

  #clearProgress(): void {
    if (this.#shown?.visible) process.stderr.write('\r\x1b[K');
    if (this.#shown) this.#shown.visible = false;
  }
}
