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
  /** It is normal for a while, and told only when it lasts. */
  mayPass?: boolean;
  /** It is told even after another of the same key and severity. */
  isWorst?: boolean;
  /** It is news and no trouble, so its end is not told. */
  isEvent?: boolean;
}

export interface Findings {
  conditions: Condition[];
  /** Keys about which nothing can be said now. They are not taken for cleared. */
  undecided: string[];
  /** How the backup stands, for the end of every alert. */
  summary: string;
}

/** What a channel delivers. A webhook gets it as JSON. */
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

export interface Channel {
  name: 'email' | 'webhook' | 'command';
  /** Where it leads. A new place is told of all that is still wrong. */
  target: string;
  /** The least that it is sent. */
  severity: Severity;
  /** Resolves once the other side has taken the alert. Its errors hold no secret. */
  send(alert: Alert, signal: AbortSignal): Promise<void>;
}
