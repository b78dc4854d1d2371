// Every operation that an open node serves. A file that is listed here exports nothing else but types, and the name
// of each export is the name of the call on the socket.

export * from '../operations/alerts.js';
export * from '../operations/backup.js';
export * from '../operations/browse.js';
export * from '../operations/dashboard.js';
export * from '../operations/finders.js';
export * from '../operations/inspect.js';
export * from '../operations/invites.js';
export * from '../operations/jobs.js';
export * from '../operations/kit.js';
export * from '../operations/node.js';
export * from '../operations/offers.js';
export * from '../operations/pause.js';
export * from '../operations/peers.js';
export * from '../operations/restore.js';
export * from '../operations/resume.js';
export * from '../operations/snapshots.js';
export * from '../operations/sources.js';
export * from '../operations/upkeep.js';
export * from '../operations/verify.js';
export * from '../doctor/operations.js';
export * from './classic/holdings.js';
export * from './classic/read-files.js';
export * from './classic/write-files.js';
