/** A function that can run in a worker thread. It keeps no state that matters between calls. */
export interface Task<Input, Output> {
  /** The module that exports this task under `name`. */
  url: string;
  name: string;
  run(input: Input): Output | Promise<Output>;
  /** The memory in the output to hand over instead of copying. */
  transfer?(output: Output): ArrayBuffer[];
}

export interface Workers {
  /** @param transfer Memory in the input that the caller gives up. */
  run<Input, Output>(task: Task<Input, Output>, input: Input, transfer?: ArrayBuffer[]): Promise<Output>;
  stop(): Promise<void>;
}

/** Runs tasks on the calling thread, for many nodes in one process. */
export const inlineWorkers: Workers = {
  run: async (task, input) => await task.run(input),
  stop: () => Promise.resolve(),
};
