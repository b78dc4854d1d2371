import { KiB, MiB } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';

/** Every bound on jobs and alerts. docs/limits.md lists them. */
export const JOB_LIMITS = {
  jobs: 200,
  nameLength: 60,
  schedules: 100,
  scheduleLength: 500,
  shortestIntervalMs: SECOND,
  regexLength: 1000,
  listBytes: 512 * KiB,
  /** A job's paths and patterns together. Each snapshot records them, in one chunk. */
  fileSetBytes: 768 * KiB,
  paths: 10_000,
  streams: 100,
  retries: 1000,
  nextCount: 10_000,

  // What is kept of each job
  runs: 100,
  logBytesOfRun: 256 * KiB,
  lastLinesOfCommand: 20,

  // Alerts
  deliveryMs: 30 * SECOND,
  recipients: 20,
  secretBytes: 4 * KiB,
  certificateBytes: 1 * MiB,
} as const;
