import type { RawPath } from './raw-path.js';

/** A function that can run in a worker thread. It keeps no state that matters between calls. */
export interface Task<Input, Output> {
  /** The module that exports this task under `name`. */
  url: string;
  name: string;
  /**
   * Set if it uses the user's disks, and so calls `touching`. When a disk does not answer, a task that is `repeatable`
   * is run again, and meets NoAnswer at the paths on that disk. One that is run `once` is rejected with NoAnswer.
   */
  usesDisks?: 'repeatable' | 'once';
  /** It is little work, and does not keep the process from counting as idle. */
  isLight?: boolean;
  /** It only waits for a disk, and so leaves the processors to other tasks from the start. */
  onlyWaits?: boolean;
  run(input: Input): Output | Promise<Output>;
  /** The memory in the output to hand over instead of copying. */
  transfer?(output: Output): ArrayBuffer[];
}

export interface Workers {
  /** @param transfer Memory in the input that the caller gives up. */
  run<Input, Output>(task: Task<Input, Output>, input: Input, transfer?: ArrayBuffer[]): Promise<Output>;
  /** Tells of each path that a look at the user's disks has been waiting on for some seconds. Returns what ends that. */
  onSlowPath?(listener: (path: RawPath) => void): () => void;
  /** From now on, the link files in this folder are read as links. Only Windows has those. */
  noteWatchedFolder?(folder: RawPath): void;
  /** The process is about to end, so a disk that does not answer gets only a moment. */
  hurry?(): void;
  stop(): Promise<void>;
}

/** Runs tasks on the calling thread, for many nodes in one process. */
export const inlineWorkers: Workers = {
  run: async (task, input) => await task.run(input),
  stop: () => Promise.resolve(),
};
