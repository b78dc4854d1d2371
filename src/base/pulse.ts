import { DibsError } from './errors.js';
import { isWithin, type RawPath } from './raw-path.js';

// A call to a file system may never return, as when a NAS is switched off, and nothing can cancel it. So such calls are
// made in worker threads, and each says first which path it is about to use. The main thread watches that pulse, and
// gives the thread up when it stops: see platform/worker-threads.ts.

export const NO_ANSWER = 'ENOANSWER';

/** The disk that has `path` has not answered for too long. Like a system error, it has `code` and `path`. */
export class NoAnswer extends DibsError {
  readonly code = NO_ANSWER;

  /** @param returned Resolves if the call ever returns. Until then its thread may still use what it was given. */
  constructor(readonly returned: Promise<unknown> = Promise.resolve()) {
    super('its disk does not answer');
  }
}

const AT = { beats: 0, isAbandoned: 1, pathLength: 2 };
const HEADER_BYTES = 12;
const PATH_BYTES = 4096;

/** Memory that one worker thread shares with the main thread. */
export class Pulse {
  readonly #numbers: Int32Array;
  readonly #path: Buffer;

  constructor(readonly memory = new SharedArrayBuffer(HEADER_BYTES + PATH_BYTES)) {
    this.#numbers = new Int32Array(memory, 0, HEADER_BYTES / 4);
    this.#path = Buffer.from(memory, HEADER_BYTES);
  }

  get beats(): number {
    return Atomics.load(this.#numbers, AT.beats);
  }

  /** Good only while the thread stands still. */
  get path(): RawPath {
    return this.#path.toString('latin1', 0, Atomics.load(this.#numbers, AT.pathLength));
  }

  get isAbandoned(): boolean {
    return Atomics.load(this.#numbers, AT.isAbandoned) === 1;
  }

  set isAbandoned(value: boolean) {
    Atomics.store(this.#numbers, AT.isAbandoned, Number(value));
  }

  beat(path?: RawPath): void {
    if (path !== undefined) Atomics.store(this.#numbers, AT.pathLength, this.#path.write(path, 'latin1'));
    Atomics.add(this.#numbers, AT.beats, 1);
  }
}

/** Of the task that this thread runs. A thread runs one at a time. */
let watched: { pulse: Pulse; silent: readonly RawPath[] } | undefined;

/** @param silent The folders whose disks are known not to answer. */
export function watchThisThread(task: typeof watched): void {
  watched = task;
}

/**
 * Call this before each call to a file system, with its path unless that is the same as before.
 * @throws NoAnswer if the path is on a silent disk, or if the task was given up and must change nothing more.
 */
export function touching(path?: RawPath): void {
  if (!watched) return;
  const { pulse, silent } = watched;
  if (pulse.isAbandoned || (path !== undefined && silent.some((folder) => isWithin(path, folder))))
    throw new NoAnswer();
  // A path that `withShortPath` has made says nothing of where it leads, so the one before it stays.
  pulse.beat(path?.startsWith('/proc/self/fd/') ? undefined : path);
}
