import { Command } from 'commander';
import { VERSION } from '../base/version.js';
import { addExamples } from './examples.js';
import type { Register } from './options.js';
import type { Terminal } from './terminal.js';

/** The files of commands, in the order of the help. */
const FILES: Record<string, () => Promise<Register>> = {
  init: async () => (await import('./commands/init.js')).init,
  start: async () => (await import('./commands/start.js')).start,
  stop: async () => (await import('./commands/stop.js')).stop,
  service: async () => (await import('./commands/service.js')).service,
  status: async () => (await import('./commands/status.js')).status,
  doctor: async () => (await import('./commands/doctor.js')).doctor,
  config: async () => (await import('./commands/config.js')).config,
  invite: async () => (await import('./commands/invite.js')).invite,
  join: async () => (await import('./commands/join.js')).join,
  peer: async () => (await import('./commands/peer.js')).peer,
  backup: async () => (await import('./commands/backup.js')).backup,
  snapshots: async () => (await import('./commands/snapshots.js')).snapshots,
  browse: async () => (await import('./commands/browse.js')).browse,
  restore: async () => (await import('./commands/restore.js')).restore,
  kit: async () => (await import('./commands/kit.js')).kit,
  drill: async () => (await import('./commands/drill.js')).drill,
  recover: async () => (await import('./commands/recover.js')).recover,
  resume: async () => (await import('./commands/resume.js')).resume,
  audit: async () => (await import('./commands/audit.js')).audit,
  repair: async () => (await import('./commands/repair.js')).repair,
  verify: async () => (await import('./commands/verify.js')).verify,
  snapshot: async () => (await import('./commands/snapshot.js')).snapshot,
  prune: async () => (await import('./commands/prune.js')).prune,
  inspect: async () => (await import('./commands/inspect.js')).inspect,
  demo: async () => (await import('./commands/demo.js')).demo,
  ui: async () => (await import('./commands/ui.js')).ui,
  job: async () => (await import('./commands/job.js')).job,
  offer: async () => (await import('./commands/offer.js')).offer,
  finder: async () => (await import('./commands/finder.js')).finder,
  completion: async () => (await import('./commands/completion.js')).completion,
  classic: async () => (await import('./classic/classic.js')).classic,
};

/** These have several commands, or look at the others. */
const NEED_ALL = ['browse', 'completion', 'classic'];

/** @param first The first word that was typed. If it names a command, no other is loaded, so that it starts sooner. */
export async function buildProgram(terminal: Terminal, first = ''): Promise<Command> {
  const isAlone = Object.hasOwn(FILES, first) && !NEED_ALL.includes(first);
  const loaders = isAlone ? [FILES[first]!] : Object.values(FILES);
  const program = new Command('dibs')
    .description("Encrypted backup on your friends' disks, and theirs on yours.")
    .version(VERSION)
    .option('--json', 'print one JSON document')
    .option('--verbose', 'show where an error came from')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
  for (const register of await Promise.all(loaders.map((load) => load()))) register(program, terminal);
  addExamples(program, terminal);
  return program;
}
