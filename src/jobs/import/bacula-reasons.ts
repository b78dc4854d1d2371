const STORAGE = 'peers and folders take the place of storage daemons, pools and volumes';
const DAEMONS = 'dibs has no Director, and no daemons to connect';
const CONSOLE = 'the dibs command is the console, and only the user of the state folder can run it';

/** By the kind of resource, for what has no reason of its own. */
const OF_RESOURCES: Record<string, string> = {
  director: DAEMONS,
  client: 'each machine runs its own dibs, and backs itself up',
  storage: STORAGE,
  autochanger: STORAGE,
  device: STORAGE,
  pool: STORAGE,
  counter: 'there are no volumes to label',
  catalog: 'the catalog is kept with the backup, and needs no database',
  console: CONSOLE,
  messages: 'alerts are chosen by severity, with the notify settings, and the daemon keeps its own log',
};

const OF_KEYS: [keys: RegExp, reason: string][] = [
  [/^(storage|.*pool|prunevolumes|prefermountedvolumes|writepartafterjob)$/, STORAGE],
  [/^(write)?bootstrap$/, 'the recovery kit takes its place: dibs kit --out FILE'],
  [/^options$/, 'nothing in it has a counterpart'],
  [/^spool/, 'shards wait in the outbox by themselves'],
  [/^messages$/, OF_RESOURCES.messages!],
  [/^(maximumconcurrentjobs|allowmixedpriority)$/, 'jobs take turns, in order of priority'],
  [/^(file|job|volume)retention$/, 'a job has one retention, which comes from Job Retention where there is one'],
  [/^reschedule/, 'a run is tried again only with Reschedule On Error = yes'],
  [/duplicate/, 'a job never runs twice at once'],
  [/^(prunejobs|prunefiles|autoprune)$/, 'the daemon always applies retention'],
  [
    /^(where|addprefix|addsuffix|stripprefix|regexwhere|replace|prefixlinks)$/,
    'give that to "dibs restore" when you restore',
  ],
  [
    /^(accurate|rerunfailedlevels|base|backupstokeep|deleteconsolidatedjobs|ignorefilesetchanges)$/,
    'every snapshot is complete by itself',
  ],
  [/^(signature|verify|basejob)$/, 'every chunk is checked by its SHA-256 anyway'],
  [/^(sparse|hardlinks|aclsupport|xattrsupport)$/, 'holes, hard links, ACLs and extended attributes are always kept'],
  [
    /^(checkfilechanges|mtimeonly)$/,
    'size, mtime, ctime and inode are always compared, and a file that changes is read again',
  ],
  [
    /^(max.*time|(incremental|differential)max.*time|maxdiffinterval)$/,
    'a job has only max_run_time, max_start_delay and max_full_interval',
  ],
  [
    /^(enablevss|enablesnapshot|snapshotretention)$/,
    'dibs makes no file system snapshots; use before and after commands',
  ],
];

export const isPassword = (key: string): boolean => /passw(or)?d|passphrase|secret/.test(key);

/** Why a directive has no counterpart in dibs. Both are keys. */
export function reasonFor(resource: string, key: string): string {
  if (isPassword(key)) return 'passwords are never copied';
  return (
    OF_KEYS.find(([keys]) => keys.test(key))?.[1] ??
    (Object.hasOwn(OF_RESOURCES, resource) ? OF_RESOURCES[resource]! : 'dibs has nothing like it')
  );
}
