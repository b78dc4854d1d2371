import { opendirSync, statSync } from 'node:fs';
import { touching } from '../../base/pulse.js';
import type { RawPath } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import { systemFiles } from '../../platform/system-files.js';

/** A folder whose own size is above this is read a run at a time. */
const LARGE_FOLDER_BYTES = 256 * 1024;
const NAMES_IN_RUN = 16_384;

/** Names in byte order, each followed by a slash. One long string costs a tenth of the memory of many short ones. */
export type Run = string;

function runOf(names: RawPath[]): Run {
  return names.length === 0 ? '' : `${names.sort().join('/')}/`;
}

function readInRuns(folder: string | Buffer): Run[] {
  const runs: Run[] = [];
  const names: RawPath[] = [];
  const stream = opendirSync(folder, { encoding: 'latin1', bufferSize: 1024 });
  try {
    for (let next = stream.readSync(); next; next = stream.readSync()) {
      touching();
      names.push(next.name);
      if (names.length === NAMES_IN_RUN) runs.push(runOf(names.splice(0)));
    }
    return [...runs, runOf(names)];
  } finally {
    stream.closeSync();
  }
}

export function readNames(folder: RawPath): Run[] {
  const at = systemFiles.reach(folder);
  try {
    // A folder's size says nothing on Windows.
    if (!IS_WINDOWS && statSync(at).size > LARGE_FOLDER_BYTES) return readInRuns(at);
  } catch {
    // Where the file system does not give types with names, `opendir` trips over names that are not ASCII.
  }
  return [runOf(systemFiles.names(folder))];
}

export function hasName(runs: readonly Run[], name: RawPath): boolean {
  return runs.some((run) => run.startsWith(`${name}/`) || run.includes(`/${name}/`));
}

/** Merges runs into one order. A name that came twice, as it can from a folder that is changing, is given once. */
export class SortedNames {
  /** The next name of each run, in descending order, so that `pop` gives the first. */
  readonly #cursors: { name: RawPath; run: Run; at: number }[] = [];
  #last: RawPath = '';

  constructor(runs: readonly Run[]) {
    for (const run of runs) this.#insertCursor(run, 0);
  }

  /** Empty at the end. */
  take(count: number): RawPath[] {
    const names: RawPath[] = [];
    while (names.length < count && this.#cursors.length > 0) {
      const { name, run, at } = this.#cursors.pop()!;
      if (name !== this.#last) names.push(name);
      this.#last = name;
      this.#insertCursor(run, at + name.length + 1);
    }
    return names;
  }

  /** The names that were not taken yet. */
  rest(): Run[] {
    return this.#cursors.map(({ name, run, at }) => run.slice(name === this.#last ? at + name.length + 1 : at));
  }

  #insertCursor(run: Run, at: number): void {
    if (at >= run.length) return;
    const name = run.slice(at, run.indexOf('/', at));
    let [low, high] = [0, this.#cursors.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#cursors[middle]!.name > name) low = middle + 1;
      else high = middle;
    }
    this.#cursors.splice(low, 0, { name, run, at });
  }
}
