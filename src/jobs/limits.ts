import { KiB, MiB } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';

/** Every bound on jobs and alerts. docs/jobs.md and docs/alerts.md list them. */
export const JOB_LIMITS = {
  jobs: 200,
  nameLength: 60,
  schedules: 100,
  scheduleLength: 500,
  shortestIntervalMs: SECOND,
  regexLength: 1000,
  listBytes: 1 * MiB,
  paths: 10_000,
  retries: 1000,
  nextCount: 10_000,

  // What is kept of each job
  runs: 100,
  logBytesOfRun: 256 * KiB,

  // Alerts
  deliveryMs: 30 * SECOND,
  unsentAlerts: 100,
  recipients: 20,
  secretBytes: 4 * KiB,
  certificateBytes: 1 * MiB,
} as const;
