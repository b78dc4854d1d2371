/** Which service: a user's own, or one of the system's. */
export interface ServiceName {
  name: string;
  system: boolean;
}

/** What a service runs. No text in it has control characters. */
export interface Service extends ServiceName {
  command: string[];
  environment: { DIBS_DIR: string; DIBS_PASSPHRASE_FILE?: string };
  /** Whom a system service runs as. */
  user?: string;
}

export interface Step {
  command: string[];
  /** It fails when there is nothing to do. */
  mayFail?: boolean;
  /** It is run again and again until it fails. */
  untilItFails?: boolean;
}

/** What differs between systemd, launchd and Windows. */
export interface ServiceManager {
  fileOf(service: ServiceName): string;
  textOf(service: Service): string;
  /** What `textOf` says of the state folder, so that another node's service is not replaced by mistake. */
  lineForFolder(folder: string): string;
  /** Once the file is written: (re)start it now, and from now on. */
  start(service: ServiceName): Step[];
  /** Lets a user's service run before they log in and after they log out. Undefined where that cannot be. */
  linger?: Step;
  /** Before the file is removed. */
  stop(service: ServiceName): Step[];
  /** After it has been. */
  forget(service: ServiceName): Step[];
  /** The command that shows why the daemon does not start. */
  showFailure(service: ServiceName): string[];
}

/** In a comment of every file, which marks it as one that dibs may replace or remove. */
export const MARK = 'Written by "dibs service install", which replaces it when run again.';

export const RESTART_SECONDS = 10;
/** The daemon stops in well under this, unless a job's commands hold it up. */
export const STOP_SECONDS = 45;
