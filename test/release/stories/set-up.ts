// Making a node, looking after it, and the commands that need no holder.
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { writeTree } from '../../support/scratch.js';
import type { Actor, Stage } from '../support/stage.js';

const BACULA = `
Job { Name = "Web Nightly"; Type = Backup; Client = web; FileSet = Web; Schedule = Cycle; Pool = Daily; Max Start Delay = 2 hours }
Job { Name = Restore; Type = Restore; Client = web }
FileSet { Name = Web; Include { Options { compression = GZIP4 } File = /srv; File = "|find /var/db" } }
Schedule { Name = Cycle; Run = Level=Full 1st sun at 2:05 }
Client { Name = web; Address = 127.0.0.1; Job Retention = 6 months }
Pool { Name = Daily; Volume Retention = 30 days }
`;

async function services(stage: Stage, owner: Actor) {
  stage.scene = 'no service manager is installed';
  await owner.record`service install --manager systemd --dry-run`;
  await owner.record`service install --manager systemd --user --name second --yes`;
  await owner.record`service uninstall --manager systemd --user --name second`;

  stage.scene = 'the service manager agrees to everything';
  // It starts the daemon as systemd would, at the last step of the install.
  const standIn = '#!/bin/sh\ncase "$2" in restart) "$NODE" "$MAIN" start;; esac\n';
  const bin = writeTree(stage.path('bin'), { systemctl: standIn, loginctl: standIn });
  for (const name of ['systemctl', 'loginctl']) chmodSync(join(bin, name), 0o755);
  await owner.record`service install --manager systemd`;
  await owner.record`service uninstall --manager systemd`;
}

export async function setUp(stage: Stage) {
  const owner = stage.actor('owner');
  // With nothing but stand-ins on the PATH, no step can reach the machine's own service manager or time service.
  owner.env = { HOME: stage.folder, XDG_CONFIG_HOME: '', PATH: stage.path('bin'), NODE: owner.node, MAIN: owner.main };

  stage.scene = 'there is no node';
  await owner.record`status`;
  await owner.record`no-such-command`;
  await owner.record`invite --give 1GB`;
  await owner.record`help classic`;
  await owner.record`classic`;
  await owner.record`completion bash`;
  await owner.record`completion --for sta`;
  await owner.record`merge_stats`;
  await owner.record`init --name owner --listen 127.0.0.1:0`;

  stage.scene = 'a new node';
  await owner.record`init --listen none`;
  await owner.record`config set job.autoBackup.enabled false`;
  await owner.record`config set exclude *.tmp *.bak`;
  await owner.record`config set keep.last many`;
  await owner.record`config get keep.last`;
  await owner.record`config check`;
  await owner.record`status`;
  await owner.record`stop`;
  await owner.record`start`;
  await owner.record`start_daemon`;
  await owner.record`doctor`;
  await owner.record`kit --out -`;
  await owner.record`stop_daemon`;

  await services(stage, owner);

  stage.scene = 'settings come from other tools';
  writeTree(stage.folder, { 'bacula-dir.conf': BACULA, 'dibsrc.py': 'redundantPieces = 3\nkbPerFile = 10\n' });
  await owner.record`import dibsrc ${stage.path('dibsrc.py')}`;
  await owner.record`import bacula ${stage.path('bacula-dir.conf')} --client web --dry-run`;
  await owner.record`stop`;

  stage.scene = 'the daemon is stopped';
  await owner.record`start_daemon`;
  await owner.json('stop');
}
