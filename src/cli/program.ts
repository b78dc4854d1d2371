import { Command } from 'commander';
import { VERSION } from '../base/version.js';
import { audit } from './commands/audit.js';
import { backup } from './commands/backup.js';
import { browse } from './commands/browse.js';
import { classic } from './classic/classic.js';
import { completion } from './commands/completion.js';
import { config } from './commands/config.js';
import { demo } from './commands/demo.js';
import { doctor } from './commands/doctor.js';
import { drill } from './commands/drill.js';
import { finder } from './commands/finder.js';
import { init } from './commands/init.js';
import { inspect } from './commands/inspect.js';
import { invite } from './commands/invite.js';
import { job } from './commands/job.js';
import { join } from './commands/join.js';
import { kit } from './commands/kit.js';
import { offer } from './commands/offer.js';
import { peer } from './commands/peer.js';
import { prune } from './commands/prune.js';
import { recover } from './commands/recover.js';
import { repair } from './commands/repair.js';
import { restore } from './commands/restore.js';
import { resume } from './commands/resume.js';
import { service } from './commands/service.js';
import { snapshot } from './commands/snapshot.js';
import { snapshots } from './commands/snapshots.js';
import { start } from './commands/start.js';
import { status } from './commands/status.js';
import { stop } from './commands/stop.js';
import { ui } from './commands/ui.js';
import { verify } from './commands/verify.js';
import { addExamples } from './examples.js';
import type { Terminal } from './terminal.js';

const COMMANDS = [
  ...[init, start, stop, service, status, doctor, config, invite, join, peer, backup, snapshots, browse, restore],
  ...[kit, drill, recover, resume, audit, repair, verify, snapshot, prune, inspect, demo],
  ...[ui, job, offer, finder, completion, classic],
];

export function buildProgram(terminal: Terminal): Command {
  const program = new Command('dibs')
    .description("Encrypted backup on your friends' disks, and theirs on yours.")
    .version(VERSION)
    .option('--json', 'print one JSON document')
    .option('--verbose', 'show where an error came from')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
  for (const register of COMMANDS) register(program, terminal);
  addExamples(program, terminal);
  return program;
}
