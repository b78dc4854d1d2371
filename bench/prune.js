// What holders keep after many snapshots and a prune, against a fresh backup of the snapshots that were kept.
// Usage, after a build: node bench/prune.js [SNAPSHOTS] [HOLDERS]
import { mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DAY, HOUR } from '../dist/base/clock.js';
import { sum } from '../dist/base/collections.js';
import { filesBelow, noise, withFolderNode } from './folder-node.js';

const [snapshotCount = 200, holderCount = 6] = process.argv.slice(2).map(Number);
const FILES = 300;
const bytesBelow = (folder) => sum(filesBelow(folder), (path) => statSync(path).size);

/** The first step writes the tree. Each later one rewrites four busy files and one other, adds one, and removes one. */
function change(folder, step) {
  const dice = noise(4 * FILES, `dice ${step}`);
  const write = (name, at) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), noise(1000 + dice.readUInt16BE(2 * at), `${step} ${name}`));
  };
  const nameOf = (file) => `folder${file % 10}/file${file}`;
  const rewritten = [0, 1, 2, 3].map((at) => dice[at] % 12).concat(dice.readUInt16BE(4) % FILES);
  for (const [at, file] of (step === 0 ? [...Array(FILES).keys()] : rewritten).entries()) write(nameOf(file), at);
  write(`inbox/${step}`, 6);
  rmSync(join(folder, `inbox/${step - 5}`), { force: true });
}

/** Takes the chosen steps as snapshots, six hours apart, under the default retention. Returns the step of each. */
async function live({ call, watched, skip }, isChosen) {
  const steps = new Map();
  for (let step = 0; step < snapshotCount; step++) {
    change(watched, step);
    skip(6 * HOUR);
    if (isChosen(step)) steps.set((await call('backup')).snapshot, step);
  }
  return steps;
}

async function keptAfterDelay({ call, skip, disks }) {
  skip(15 * DAY);
  const { protection } = await call('audit');
  const { ok } = await call('verify', { level: 'data' });
  if (protection !== 'protected' || !ok) throw new Error('The backup is not whole');
  return bytesBelow(disks);
}

const { kept, before, after } = await withFolderNode(holderCount, async (bench) => {
  const steps = await live(bench, () => true);
  const before = await keptAfterDelay(bench);
  const { snapshots } = await bench.call('prune');
  const kept = snapshots.flatMap(({ id, keep }) => (keep ? steps.get(id) : []));
  return { kept, before, after: await keptAfterDelay(bench) };
});
const fresh = await withFolderNode(holderCount, async (bench) => {
  await live(bench, (step) => kept.includes(step));
  return keptAfterDelay(bench);
});

const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;
console.log(`${snapshotCount} snapshots at ${holderCount} holders: ${megabytes(before)}`);
console.log(`Pruned to ${kept.length}, after the delete delay: ${megabytes(after)}`);
console.log(`A fresh backup of those: ${megabytes(fresh)}; ratio ${(after / fresh).toFixed(3)}`);
if (after > 1.15 * fresh) process.exitCode = 1;
