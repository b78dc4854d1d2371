/** Something that needs the user, with what to do about it. */
export interface Attention {
  code: string;
  message: string;
  /** The job, peer or source that it is about. */
  about?: string;
}

/** What only a daemon knows. */
export interface DaemonFacts {
  /** What the daemon is doing with the watched folder. */
  activity: 'idle' | 'waiting for quiet' | 'backing up';
  attention: Attention[];
}
