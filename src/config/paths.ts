import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

const NAMES = {
  config: 'config.toml',
  watched: 'autoBackup',
  held: 'held',
  heldDisk: 'held-disk.json',
  recovery: 'recovery',
  pid: 'daemon.pid',
  key: 'key.asc',
  node: 'node.json',
  contracts: 'peers.json',
  writer: 'writer.json',
  database: 'db',
  outbox: 'outbox',
  inbox: 'inbox',
  scratch: 'scratch',
  lock: 'lock',
  socket: 'control.sock',
  log: 'dibs.log',
  jobs: 'jobs',
  alerts: 'alerts.json',
  failedDrill: 'failed-drill.json',
  dashboardLink: 'open-dashboard.html',
  dibsrc: 'dibsrc.py',
} as const;

/** Where a node keeps what. */
export type Paths = Record<keyof typeof NAMES | 'top', string>;

export function pathsIn(folder: string): Paths {
  const top = resolve(folder);
  return { top, ...Object.fromEntries(Object.entries(NAMES).map(([key, name]) => [key, join(top, name)])) } as Paths;
}

export function defaultPaths(): Paths {
  return pathsIn(process.env.DIBS_DIR || join(homedir(), '.dibs'));
}
