// The library's contract. This file imports nothing, so that the package needs to ship no other declarations.

export interface OpenOptions {
  /** The state folder that `dibs init` made. By default `$DIBS_DIR`, or else `~/.dibs`. */
  dir?: string;
  /** For a key that has one. It is not needed while a daemon runs. */
  passphrase?: string;
}

export interface CallOptions {
  /** Stops the work, and the call rejects. Whatever was cut short is safe to run again. */
  signal?: AbortSignal;
}

/**
 * `none`: there is no snapshot. `pending`: the newest cannot be recovered yet. `degraded`: it can, but shards are
 * missing. `protected`: every shard is stored. `lost`: some data cannot be rebuilt.
 */
export type Protection = 'none' | 'pending' | 'degraded' | 'protected' | 'lost';

/** Whether all that was asked was done. The `dibs` command exits with 0, 3 or 1 for these. */
export type Outcome = 'done' | 'partial' | 'failed';

export interface Safety {
  protection: Protection;
  /** How many holders, whichever they are, can be lost with everything still coming back. */
  canLose: number;
  /** The same in plain words. */
  summary: string;
}

/** Whether the kit would bring the files back if this machine, or its whole building, were gone now. */
export interface Verdict {
  level: 'safe' | 'at-risk' | 'unsafe';
  /** The worst true thing, in plain words. */
  headline: string;
  /** The worst first, each with what mends it. */
  reasons: { code: string; message: string; mend: string }[];
}

/** A daemon of release 0.1.0 gives none of the optional fields. */
export interface Status extends Safety {
  verdict?: Verdict;
  /** The line to show beneath the verdict's headline. Unlike `summary`, it reassures only if that is `safe`. */
  atHolders?: string;
  /** `canLose`, held to what the saved kit's way to the holders survives. */
  canLoseWithKit?: number;
  survivesFire?: boolean;
  /** The holders that answer at this moment can rebuild everything. */
  canRestoreNow?: boolean;
  latestSnapshot: string | null;
  /** ISO 8601. */
  latestSnapshotTime: string | null;
  daemon: boolean;
  kitSaved: boolean;
  /** What needs the user, each with what to do about it. */
  attention: { code: string; message: string }[];
  /** `storedBytes` is what a peer keeps for us, `heldBytes` what we keep for it. */
  peers: { name: string; online: boolean; storedBytes: number; heldBytes: number }[];
}

export interface BackupOptions extends CallOptions {
  /** Files and folders. Without these or `job`, the watched folder. */
  paths?: string[];
  /** A job of config.toml. */
  job?: string;
  /** Read every file, even those that look unchanged. */
  full?: boolean;
  /** Also wait for holders that are offline. */
  wait?: boolean;
}

export interface FileProblem {
  path: string;
  reason: string;
}

/** The backup is whole only if `problemCount` is 0, and stored only if `protection` is `protected`. */
export interface BackupResult extends Safety {
  outcome: Outcome;
  snapshot: string | null;
  unchanged: boolean;
  files: number;
  bytes: number;
  sentBytes: number;
  problemCount: number;
  /** The first of the files that could not be read. */
  problems: FileProblem[];
}

export interface Snapshot {
  id: string;
  /** ISO 8601. */
  time: string;
  job: string;
  sources: string[];
  files: number;
  bytes: number;
  /** Every file was read well. */
  complete: boolean;
}

export interface RestoreOptions extends CallOptions {
  /** Below it, the watched folder's entries go under `autoBackup/`, and any other source under its absolute path. */
  to?: string;
  /** In place of `to`: back to where the files came from. */
  inPlace?: boolean;
  /** An id, a unique prefix, or `latest`, which is the default. */
  snapshot?: string;
  job?: string;
  /** As things were at that time. */
  at?: Date;
  /** Paths or globs. By default everything. */
  paths?: string[];
  /** What to do about files that exist. By default `never`. */
  replace?: 'always' | 'ifnewer' | 'ifolder' | 'never';
}

/** Everything is back only if `failedCount` and `keptCount` are 0, and `unmatched` is empty. */
export interface RestoreResult {
  outcome: Outcome;
  restored: number;
  bytes: number;
  /** Files that were there with the right content. */
  alreadyThere: number;
  /** Files that were there with other content, and stayed. */
  keptCount: number;
  failedCount: number;
  failed: FileProblem[];
  /** What got another name, since this system cannot have the one that it `wanted`. */
  renamed?: { path: string; wanted: { path: string } }[];
  /** The `paths` that matched nothing. */
  unmatched: string[];
  /** Holders whose return would bring back more. */
  needs: string[];
  /** The finders that do not answer, if peers in `needs` may be online behind them. */
  deadFinders?: string[];
}

export interface Events {
  /** Of this program's own calls. The unit is bytes unless it says otherwise. */
  progress: {
    label: string;
    done: number;
    total?: number;
    unit?: 'bytes' | 'packs';
    bytesPerSecond?: number;
    leftMs?: number;
  };
  /** What the command would print on stderr. */
  notice: string;
  /** How things stand, and then each change of verdict, protection, newest snapshot, peers online or attention. */
  status: Status;
  /** The status could not be had, so the last `status` event may no longer be true. */
  error: Error;
}

/** An open node. Calls may overlap, and reject with a `DibsError` for whatever a user can act on. */
export interface Dibs {
  /** Resolves when every reachable holder has its shards. */
  backup(options?: BackupOptions): Promise<BackupResult>;
  restore(options: RestoreOptions): Promise<RestoreResult>;
  /** Oldest first. */
  snapshots(options?: CallOptions): Promise<Snapshot[]>;
  status(options?: CallOptions): Promise<Status>;
  /** Returns a function that stops listening. */
  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void): () => void;
  /** Interrupts the calls that still run, and lets the node go. A daemon keeps running. */
  close(): Promise<void>;
}
