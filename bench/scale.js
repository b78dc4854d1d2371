// How time and memory grow at ten times the size. It needs about 45 GB in $TMPDIR.
// Usage, after a build: node bench/scale.js [files] [file] [snapshots]
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { socketClient } from '../dist/control/client.js';
import { backUpFromCache, randomFile, restoreAndCompare } from './compare/data.js';
import { watchDaemons } from './compare/measure.js';
import { dibs } from './compare/tools.js';
import { folder, report } from './peer-rig.js';

/** Files of 200 to 2,200 bytes that compress by half, 16 to a folder as in the Linux tree. */
function manyFiles(count) {
  const top = fs.mkdtempSync(join(folder, 'files-'));
  for (let at = 0; at < count; at++) {
    const below = join(top, String(at >> 12), String((at >> 8) & 15), String((at >> 4) & 15));
    if (at % 16 === 0) fs.mkdirSync(below, { recursive: true });
    fs.writeFileSync(join(below, `file-${at}`), randomBytes(100 + ((at * 7919) % 1000)).toString('hex'));
  }
  return top;
}

async function backUpAndRestore(grid, source) {
  const steps = { 'first backup': await backUpFromCache(grid, source), restore: await restoreAndCompare(grid, source) };
  return { ...steps, 'backup with nothing changed': await backUpFromCache(grid, source) };
}

const KINDS = {
  files: { size: 80_000, run: (grid, size) => backUpAndRestore(grid, manyFiles(size)) },
  file: { size: 1, run: (grid, size) => backUpAndRestore(grid, randomFile(size)) },
  snapshots: {
    size: 100,
    async run(grid, size) {
      const source = manyFiles(200);
      const ask = socketClient(join(grid.owner.top, 'control.sock'));
      const call = { signal: new globalThis.AbortController().signal, notice() {}, progress() {} };
      const [usage, began] = [watchDaemons([grid.owner]), performance.now()];
      for (let at = 0; at < size; at++) {
        fs.writeFileSync(join(source, 'diary'), randomBytes(2000));
        if ((await ask('backup', { paths: [source] }, call)).protection !== 'protected')
          throw new Error('It is not protected.');
      }
      const making = { seconds: (performance.now() - began) / 1000, peak: usage().peak };
      return { 'making them all': making, 'restore of the last': await restoreAndCompare(grid, source) };
    },
  },
};

for (const kind of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(KINDS)) {
  const { size, run } = KINDS[kind];
  const results = [];
  for (const each of [size, 10 * size]) {
    const grid = await dibs();
    results.push(await run(grid, each));
    await grid.stop();
  }
  for (const step of Object.keys(results[0])) {
    const [small, large] = results.map((result) => result[step]);
    const [time, memory] = [large.seconds / small.seconds, large.peak / small.peak];
    const shown = ({ seconds, peak }) => `${seconds.toFixed(1)} s and ${peak.toFixed(0)} MB`;
    report(
      `${kind} ${size} to ${10 * size}, ${step}: ${shown(small)}, then ${shown(large)}; ${time.toFixed(1)} and ${memory.toFixed(2)} times`,
      time <= 12 && memory <= 1.5,
    );
  }
}
