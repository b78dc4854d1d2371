// Whether bandwidth.up and bandwidth.down hold to within 10% on the wire, and what a slow receiver costs in memory.
// Usage: node bench/bandwidth.js
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchAndCompare, randomFiles, report } from './peer-rig.js';
import { ShapedLink } from './shaping-proxy.js';

const LIMIT_BYTES = 4e6;
const SLOW_SECONDS = 30;

/** The rate on the wire, from the first 100 kB of `work` to its last. */
async function rateOf(lane, work) {
  const samples = [];
  let finished = false;
  const working = work().finally(() => (finished = true));
  for (; !finished; await sleep(20)) samples.push({ at: performance.now(), bytes: lane.bytes });
  await working;
  const first = samples.find(({ bytes }) => bytes > samples[0].bytes + 1e5);
  const last = samples.find(({ bytes }) => bytes > lane.bytes - 1e5) ?? samples.at(-1);
  return { rate: ((last.bytes - first.bytes) / (last.at - first.at)) * 1000, bytes: lane.bytes - samples[0].bytes };
}

async function measureLimit(owner, key, lane, work) {
  await owner.run('config', 'set', key, String(LIMIT_BYTES));
  const { rate, bytes } = await rateOf(lane, work);
  const error = (rate / LIMIT_BYTES - 1) * 100;
  const measured = `${(rate / 1e6).toFixed(2)} MB/s over ${(bytes / 1e6).toFixed(0)} MB`;
  report(`${key} = ${LIMIT_BYTES / 1e6} MB/s: ${measured}, off by ${error.toFixed(1)}%`, Math.abs(error) <= 10);
}

const link = new ShapedLink(10e9, 20);
const owner = await link.owner('owner', 4);
const small = randomFiles('small', 30);
await measureLimit(owner, 'bandwidth.up', link.up, () => owner.run('backup', small));
await measureLimit(owner, 'bandwidth.down', link.down, () => fetchAndCompare(owner, small, 'restore'));

const slowLink = new ShapedLink(8e6, 20);
const sender = await slowLink.owner('sender', 1);
await sender.run('config', 'set', 'outbox.limit', '20MB');
sender.run('backup', randomFiles('large', 600)).catch(() => undefined); // It is still running when the script ends.
const resident = [];
while (resident.length < SLOW_SECONDS) resident.push(await sleep(1000).then(() => sender.residentMB));
const peaks = [0, 1, 2].map((third) => Math.max(...resident.slice(third * 10, third * 10 + 10)));
report(
  `600 MB for a receiver that takes 1 MB/s (${(slowLink.up.bytes / 1e6).toFixed(0)} MB arrived): ` +
    `the sender's peak in each 10 s is ${peaks.map(Math.round).join(', ')} MB`,
  peaks[2] <= Math.max(peaks[0], peaks[1]) * 1.1,
);
process.exit();
