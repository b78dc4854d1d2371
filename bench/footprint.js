// What a daemon costs when idle, how quickly short commands answer, and what one saved file costs in a large tree.
// Usage, after a build: node bench/footprint.js [TREE]
import { execFile } from 'node:child_process';
import { appendFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { promisify } from 'node:util';
import { socketClient } from '../dist/control/client.js';
import { linuxTree } from './compare/data.js';
import { cpuSecondsOf, median } from './compare/measure.js';
import { dibs } from './compare/tools.js';
import { report } from './peer-rig.js';

const QUIET_S = 5;
const tree = linuxTree(process.argv[2]);
const grid = await dibs();
const { owner } = grid;

async function millisecondsOf(...args) {
  const began = performance.now();
  await promisify(execFile)(process.execPath, args, owner.options);
  return performance.now() - began;
}

/** Each in turn with `node -e 0`, so that both meet the same load. */
async function shortCommands(when, goOn) {
  const times = { node: [], status: [], '--help': [] };
  for (let round = 0; await goOn(round); round++) {
    times.node.push(await millisecondsOf('-e', '0'));
    for (const word of ['status', '--help']) times[word].push(await millisecondsOf(owner.line[1], word));
  }
  const most = 3 * median(times.node) + 100;
  for (const word of ['status', '--help']) {
    const ms = median(times[word]);
    report(`dibs ${word}, ${when}: ${ms.toFixed(0)} ms, of ${most.toFixed(0)} allowed`, ms <= most);
  }
}

/** Asks over the control socket's own client, since a new process for each look would slow the daemon. */
async function untilProtected(after) {
  const call = { signal: new globalThis.AbortController().signal, notice() {}, progress() {} };
  for (;;) {
    const { protection, latestSnapshot } = await socketClient(join(owner.top, 'control.sock'))('status', {}, call);
    if (protection === 'protected' && latestSnapshot !== after) return latestSnapshot;
    await pause(50);
  }
}

symlinkSync(tree, join(owner.top, 'autoBackup/linux'));
let isBackingUp = true;
const backingUp = owner.run('backup').then(() => (isBackingUp = false));
await shortCommands('during a backup', () => isBackingUp);
await backingUp;
// The link was a change too, and the daemon's own backup of it starts the watches.
await pause(60_000);
await shortCommands('idle', (round) => round < 11);
await pause(30_000);

const idlers = { owner, holder: grid.holders[0] };
const before = Object.values(idlers).map(({ daemon }) => cpuSecondsOf(daemon.pid));
await pause(60_000);
for (const [at, [name, { daemon, residentMB }]] of Object.entries(idlers).entries()) {
  const percent = ((cpuSecondsOf(daemon.pid) - before[at]) / 60) * 100;
  report(
    `An idle ${name}: ${residentMB.toFixed(0)} MB, ${percent.toFixed(2)}% of a core`,
    residentMB < 130 && percent < 0.5,
  );
}

const [snapshot, bytes] = [await untilProtected(), grid.bytes()];
const savedAt = performance.now();
appendFileSync(join(tree, 'drivers/net/ethernet/intel/e1000/e1000_main.c'), '/* One more line. */\n');
await pause(QUIET_S * 1000);
await untilProtected(snapshot);
const [lateS, addedKiB] = [(performance.now() - savedAt) / 1000 - QUIET_S, (grid.bytes() - bytes) / 1024];
report(
  `One saved file: protected ${lateS.toFixed(2)} s after watch.quiet, adding ${addedKiB.toFixed(0)} KiB`,
  lateS < 1 && addedKiB < 300,
);
await grid.stop();
