// How long a finder takes to serve a filtered page, with 10,000 and with 100,000 offers.
// Usage, after a build: node bench/finder.js [REQUESTS]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DAY } from '../dist/base/clock.js';
import { FinderStore } from '../dist/finder/service/store.js';
import { offerIdOf } from '../dist/finder/statements.js';
import { noise } from './folder-node.js';

const REQUESTS = Number(process.argv[2] ?? 2000);
const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const LANDS = ['Europe', 'Asia', 'Africa', 'America', 'Oceania'];
const SORTS = ['newest', 'space', 'ratio', 'expires'];

/** Each kind of filter, from one that most offers pass to one that none does. */
const FILTERS = {
  'common region': (n) => `region=${LANDS[n % 5]}`,
  'rare region': (n) => `region=town${1000 + (n % 2000)}`,
  'give and get': (n) => `give=${1 + (n % 500)}GB&get=${1 + (n % 300)}GB`,
  'region, give and get': (n) => `region=${LANDS[n % 5]}&give=${1 + (n % 900)}GB&get=${1 + (n % 1500)}GB`,
  'no match': (n) => `give=${5000 + n}GB`,
  'no match, though each filter alone has many': () => 'region=Europe+Asia',
};

/** Fills a store directly, since signing 100,000 offers takes minutes. A finder checks signatures only on arrival. */
async function fill(folder, count) {
  const store = await FinderStore.open(folder);
  const [signature, publicKey] = [noise(119).toString('base64'), noise(310).toString('base64')];
  const changes = Array.from({ length: count }, (_, n) => {
    const dice = noise(64, `offer ${n}`);
    const roll = (at, sides) => dice.readUInt16BE(2 * at) % sides;
    const [key, nonce, seen] = [
      dice.toString('hex', 20, 40),
      dice.toString('hex', 40, 56),
      Date.now() - roll(0, 60_000) * 1e4,
    ];
    const minBytes = (1 + roll(1, 200)) * 1e9;
    const offer = {
      ...{ v: 1, key, finder: '', seq: 1, nonce, name: `offer-${n}`, note: 'Always on.', contact: '', contracts: 1 },
      ...{
        region: `town${1000 + roll(2, 2000)}, ${LANDS[roll(3, 5)]}`,
        minBytes,
        maxBytes: minBytes + roll(4, 800) * 1e9,
      },
      ...{
        ratio: (5 + roll(5, 16)) / 10,
        deleteDelayMs: 14 * DAY,
        talk: 'any',
        listen: 'any',
        posted: seen,
        expires: seen + 30 * DAY,
      },
    };
    return ['offer', offerIdOf(key, nonce), { statement: JSON.stringify(offer), signature, publicKey, seen }];
  });
  await store.write(changes);
  await store.close();
}

async function measure(count) {
  const folder = mkdtempSync(join(tmpdir(), 'dibs-bench-'));
  await fill(join(folder, 'finder'), count);
  const args = [MAIN, 'finder', 'serve', '--json', '--listen', '127.0.0.1:0', '--rate', '100000000'];
  const finder = spawn(process.execPath, args, {
    env: { ...process.env, DIBS_DIR: folder },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  try {
    const { url } = JSON.parse((await once(finder.stdout, 'data'))[0]);
    const times = Object.fromEntries(Object.keys(FILTERS).map((name) => [name, []]));
    for (let n = -200; n < REQUESTS; n++) {
      for (const [name, filter] of Object.entries(FILTERS)) {
        const began = performance.now();
        const answer = await globalThis.fetch(`${url}/?${filter(n + 200)}&sort=${SORTS[n & 3]}`);
        const page = await answer.text();
        if (n >= 0) times[name].push(performance.now() - began);
        if (!answer.ok || (name === 'common region' && !page.includes('Next page')))
          throw new Error(`A wrong page for ${name}`);
      }
    }
    times['all together'] = Object.values(times).flat();
    const peak = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${finder.pid}/status`, 'utf8'))[1];
    console.log(`${count} offers: the finder peaks at ${Math.round(peak * 1.024e-3)} MB`);
    return (name) => times[name].sort((a, b) => a - b)[Math.floor(times[name].length * 0.99)];
  } finally {
    finder.kill();
    await once(finder, 'exit');
    rmSync(folder, { recursive: true });
  }
}

const [small, large] = [await measure(10_000), await measure(100_000)];
for (const name of [...Object.keys(FILTERS), 'all together']) {
  const [a, b] = [small(name), large(name)];
  console.log(`${name}: 99th percentile ${a.toFixed(1)} ms, then ${b.toFixed(1)} ms (${(b / a).toFixed(2)} times)`);
}
