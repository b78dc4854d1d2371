export type Write = { type: 'put'; key: string; value: Buffer } | { type: 'del'; key: string };

/** A folder of sorted keys and their values, which one process has open at a time. */
export interface KeyValues {
  get(key: string): Buffer | undefined;
  /** All or nothing. With `durable`, it survives a power cut. So do the earlier ones, except just after Level has begun a new log. */
  write(writes: Iterable<Write>, durable: boolean): Promise<void>;
  /** The entries whose keys start with `prefix`, as they are now, in order and a batch at a time. */
  batches(prefix: string): AsyncIterable<[string, Buffer][]>;
  close(): Promise<void>;
}
