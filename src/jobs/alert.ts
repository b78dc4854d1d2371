/** From the least to the most. */
export const SEVERITIES = ['info', 'warning', 'error'] as const;
export type Severity = (typeof SEVERITIES)[number];

/** Something that is wrong for as long as it is listed. */
export interface Condition {
  /** The same for as long as it is the same trouble, such as `job:etc`. */
  key: string;
  severity: Severity;
  subject: string;
  message: string;
  /** It is normal for a while, so it is sent only if it lasts. */
  mayPass?: boolean;
  /** It counts as one step more severe, so it is sent even after an alert of the same key and severity. */
  isWorst?: boolean;
  /** It is news rather than trouble, so no alert is sent when it ends. */
  isEvent?: boolean;
}

export interface AlertState {
  conditions: Condition[];
  /** Keys about which nothing can be said now. They are not taken for cleared. */
  undecided: string[];
  /** How the backup stands, for the end of every alert. */
  summary: string;
}

/** What a channel delivers. A webhook of the format `json` gets all of it. */
export interface Alert {
  node: string;
  alert: string;
  severity: Severity;
  state: 'raised' | 'cleared' | 'test';
  /** One line. */
  subject: string;
  message: string;
  time: string;
}

export interface AlertChannel {
  name: 'email' | 'webhook' | 'command';
  /** Where its alerts go. When that changes, all that is still wrong is sent again. */
  target: string;
  /** The lowest severity that it is sent. */
  severity: Severity;
  /** Resolves once the other side has taken the alert. Its errors hold no secret. */
  send(alert: Alert, signal: AbortSignal): Promise<void>;
}
