import { isAbsolute, resolve } from 'node:path';
import { z } from 'zod';
import { DAY } from '../../base/clock.js';
import { DibsError, UsageError } from '../../base/errors.js';
import { textOf } from '../../base/raw-path.js';
import { parseSize } from '../../base/units.js';
import { watchedFolderOf } from '../../config/folders.js';
import { parsePath } from '../../config/setting-kinds.js';
import { isProtected } from '../../crypto/key-file.js';
import type { FoundJson } from '../../operations/browse.js';
import type { Call } from '../../operations/call.js';
import type { EntryJson } from '../../operations/json.js';
import { rawPath } from '../../operations/params.js';
import { nameOf, parentOf } from './chosen.js';
import { kitCodes } from './kit-codes.js';
import { method, passedOn } from './method.js';
import * as resultLines from './result-lines.js';

const ITEMS_AT_ONCE = 200;
const INVITE_MS = 7 * DAY;

// What the page's forms have typed into them. Each method turns that into the parameters of an operation.
const text = z.string().max(4096);
const snapshotId = z.string().regex(/^[0-9a-f]{32}$/);
const optional = text.optional().transform((given) => given?.trim() || undefined);
const size = text.transform(parseSize);
const optionalSize = optional.transform((given) => (given === undefined ? undefined : parseSize(given)));
const chosen = { snapshot: snapshotId, exactPath: rawPath };

/** A typed path must be absolute, because the daemon's working folder means nothing to the user. */
function absolute(typed: string): string {
  const path = parsePath(typed);
  if (!isAbsolute(path)) throw new UsageError(`"${typed}" is not a whole path. Start it with / or ~/.`);
  return resolve(path);
}

class PageIsFull extends DibsError {}

/** One page of a call's items. The call is ended as soon as the page is full. */
async function pageOf<T>(
  skip: number,
  call: Call,
  run: (call: Call) => Promise<void>,
): Promise<{ items: T[]; next: number | null }> {
  const items: T[] = [];
  let seen = 0;
  const item: Call['item'] = (value) => {
    if (items.length === ITEMS_AT_ONCE) return Promise.reject(new PageIsFull('There are more items.'));
    seen++;
    if (seen > skip) items.push(value as T);
    return Promise.resolve();
  };
  try {
    await run({ ...call, item });
    return { items, next: null };
  } catch (error) {
    if (error instanceof PageIsFull) return { items, next: seen };
    throw error;
  }
}

const QUERIES = {
  /** What the page polls: the status, with the running work and all else that every view needs. */
  pulse: method({}, async (_, { client, node, tasks }, call) => {
    // The tasks are copied first, so that a task is never shown as done beside a status from before its end.
    const started = tasks.all.map((task) => ({ ...task }));
    const status = await client('status', {}, call);
    const withFiles = node.repository.catalog.snapshots.filter(({ files }) => files > 0);
    return {
      ...status,
      lostFiles: status.lostFiles.slice(0, ITEMS_AT_ONCE),
      tasks: started,
      activities: node.activities.all,
      /** The jobs that have backed up any file. */
      jobsWithFiles: [...new Set(withFiles.map(({ job }) => job))],
      now: node.env.clock.now(),
      watchedFolder: watchedFolderOf(node),
      finders: node.settings.finders,
      keyIsProtected: isProtected(node.key.stored),
    };
  }),
  spread: passedOn('spread'),
  snapshots: passedOn('snapshots'),
  ls: method({ ...chosen, skip: z.int().min(0) }, ({ skip, ...where }, { client }, call) =>
    pageOf<EntryJson>(skip, call, (paged) => client('ls', { ...where, path: textOf(where.exactPath) || '/' }, paged)),
  ),
  find: method({ pattern: z.string().min(1).max(200), skip: z.int().min(0) }, ({ pattern, skip }, { client }, call) =>
    pageOf<FoundJson>(skip, call, (paged) => client('find', { pattern }, paged)),
  ),
  history: method({ exactPath: rawPath }, ({ exactPath }, { client }, call) =>
    client('history', { exactPath, path: textOf(exactPath) }, call),
  ),
  jobHistory: method({ name: optional }, (params, { client }, call) => client('jobHistory', params, call)),
  jobLog: passedOn('jobLog', ['name', 'run']),
  peerStakes: passedOn('peerStakes', ['peer']),
  offerPage: method({ finder: text, region: optional, after: optional }, (params, { client }, call) =>
    client('offerPage', params, call),
  ),
  commandsToReview: passedOn('commandsToReview'),
};

const CHANGES = {
  invite: method({ give: size, get: size }, ({ give, get }, { client }, call) =>
    client('invite', { giveBytes: give, getBytes: get, lifetimeMs: INVITE_MS }, call),
  ),
  join: method({ code: z.string(), passive: z.boolean().optional(), site: optional }, (params, { client }, call) =>
    client('join', params, call),
  ),
  addFolder: method({ folder: text.transform(absolute), name: optional, site: optional }, (params, { client }, call) =>
    client('peerAdd', params, call),
  ),
  peerEdit: method(
    { peer: text, name: text, comment: text, site: optional, place: optional, give: optionalSize, get: optionalSize },
    ({ place, give, get, ...fields }, { client, node }, call) => {
      const isFolder = node.contracts.value.peers.some(({ id, kind }) => id === fields.peer && kind === 'folder');
      const where = isFolder ? { folder: place && absolute(place) } : { addresses: place?.split(/[\s,]+/) };
      return client('peerEdit', { ...fields, ...where, giveBytes: give, getBytes: get }, call);
    },
  ),
  peerRemove: passedOn('peerRemove', ['peer']),
  offerAccept: method(
    { finder: text, name: text, give: size, get: size },
    ({ give, get, ...offer }, { client }, call) =>
      client('offerAccept', { ...offer, giveBytes: give, getBytes: get }, call),
  ),
  kit: method({ passphrase: text.min(1).optional() }, async (params, { client }, call) => {
    const kit = await client('kit', params, call);
    return { ...kit, codes: kitCodes(kit.text) };
  }),
  kitSaved: passedOn('kitSaved', ['ways']),
  pause: passedOn('pause', ['forMs']),
  resume: passedOn('resume', ['takeOver', 'reviewed']),
  reloadConfig: method({}, async (_, { client }, call) => {
    const { problem } = await client('reloadConfig', {}, call);
    if (problem) throw new UsageError(problem);
  }),
  jobCancel: passedOn('jobCancel', ['name']),
  download: method({ ...chosen, as: z.enum(['file', 'tar']) }, (download, { downloads }) => ({
    url: `/download/${downloads.issue(download)}`,
  })),
};

/** These start a task and return at once. The page follows their progress through `pulse`. */
const TASKS = {
  jobRun: method({ name: text }, (params, { client, tasks }) =>
    tasks.start(`Run ${params.name}`, (call) => client('jobRun', params, call).then(resultLines.ran)),
  ),
  restore: method(
    { ...chosen, to: text.transform(absolute), replace: z.enum(['never', 'ifnewer', 'always']) },
    (params, { client, tasks }) =>
      tasks.start(`Restore ${nameOf(params)}`, (call) =>
        client('restore', { ...params, stripPrefix: parentOf(params) }, call).then(resultLines.restored),
      ),
  ),
  audit: method({}, (_, { client, tasks }) =>
    tasks.start('Audit', (call) => client('audit', {}, call).then(resultLines.audited)),
  ),
  repair: method({}, (_, { client, tasks }) =>
    tasks.start('Repair', (call) => client('repair', {}, call).then(resultLines.repaired)),
  ),
  peerRetire: method({ peer: text, name: text }, ({ peer, name }, { client, tasks }) =>
    tasks.start(`Retire ${name}`, (call) => client('peerRetire', { peer }, call).then(resultLines.retired)),
  ),
  notifyTest: method({}, (_, { client, tasks }) =>
    tasks.start('Test the alerts', (call) => client('notifyTest', {}, call).then(resultLines.notified)),
  ),
  cancelTask: method({ id: z.int() }, ({ id }, { tasks }) => tasks.cancel(id)),
  dismissTask: method({ id: z.int() }, ({ id }, { tasks }) => tasks.dismiss(id)),
};

/** What the page may ask. Each goes through the operations that are open to the dashboard. */
export const METHODS = { ...QUERIES, ...CHANGES, ...TASKS };

export type MethodName = keyof typeof METHODS;
export type Params<M extends MethodName> = NonNullable<(typeof METHODS)[M]['params']>;
export type Result<M extends MethodName> = Awaited<ReturnType<(typeof METHODS)[M]['run']>>;
