import { spawnSync } from 'node:child_process';
import { hash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { gridOf } from '../support/grid.js';
import { flipByte, noise, shardsBelow } from '../support/scratch.js';
import { needTools } from '../support/tools.js';
import { FROZEN, frozenJson, thaw } from './frozen.js';
import { coded, CODES } from './vectors.js';

const SCRIPT = fileURLToPath(new URL('../../scripts/read-format-1.py', import.meta.url));
const { watched } = frozenJson('snapshots.json');

function read(context, kit, path, folder) {
  needTools(context, 'python3', 'gpg', 'zstd');
  const { stdout, stderr } = spawnSync('python3', [SCRIPT, kit, path, folder], { maxBuffer: 1e8 });
  return String(stderr) || hash('sha256', stdout);
}

const shardsOf = (folder, ...indexes) =>
  shardsBelow(folder).filter((path) => indexes.includes(+path.split('.').at(-1)));

test('the script reads the frozen stores while k shards of each pack are good, and then says that it cannot', (context) => {
  const { folder } = thaw().grid;
  const readFrozen = (path) => read(context, join(FROZEN, 'kit.txt'), `autoBackup/${path}`, folder);
  const hashOf = (path) => watched.at(-1).files[path].split(' ').at(-1);
  for (const shard of shardsOf(folder, 0)) fs.rmSync(shard);
  expect(readFrozen('deep/large')).toBe(hashOf('deep/large'));
  for (const shard of shardsOf(folder, 1)) flipByte(shard, fs.statSync(shard).size - 1);
  expect(readFrozen('holes')).toBe(hashOf('holes'));
  for (const shard of shardsOf(folder, 2)) fs.rmSync(shard);
  expect(readFrozen('notes.txt')).toMatch(/^Cannot read it: pack \w+ has too few good shards/);
});

test('the script reads what this version writes, from parity in several runs of slices', async (context) => {
  const { grid, owner } = await gridOf(4);
  const large = noise(3e6);
  owner.write({ large });
  await owner.call('backup');
  const kit = join(grid.folder, 'kit');
  fs.writeFileSync(kit, await owner.kit());
  for (const shard of shardsOf(grid.folder, 0, 1)) fs.rmSync(shard);
  expect(read(context, kit, 'autoBackup/large', grid.folder)).toBe(hash('sha256', large));
});

test('the factors in the document, which the script has too, give the parity of every code', async () => {
  const [factors] = /^2\+2 [^`]+/m.exec(fs.readFileSync(new URL('../../docs/format.md', import.meta.url), 'utf8'));
  expect(fs.readFileSync(SCRIPT, 'utf8')).toContain(factors);
  const rowsOf = new Map(
    factors
      .split(';')
      .map((text) => text.trim().split(' '))
      .map(([code, ...rows]) => [code, rows]),
  );
  for (const { k, m } of CODES.filter(({ k, m }) => k > 1 && m > 0)) {
    const [w, polynomial] = k + m <= 4 ? [2, 0b111] : [4, 0b10011];
    const { bodies } = await coded({ k, m }, 8 * k);
    const length = 8 / w;
    const parity = ['1'.repeat(k), ...(rowsOf.get(`${k}+${m}`) ?? [])].map((row) => {
      const body = Buffer.alloc(8);
      for (const [column, digit] of [...row].entries()) {
        for (let a = 0, factor = parseInt(digit, 16); a < w; a++) {
          for (let at = 0; at < 8; at++)
            if ((factor >> Math.floor(at / length)) & 1) body[at] ^= bodies[8 * column + a * length + (at % length)];
          factor = (factor << 1) ^ (factor >> (w - 1) ? polynomial : 0);
        }
      }
      return body;
    });
    expect(Buffer.concat(parity), `${k}+${m}`).toEqual(bodies.subarray(8 * k));
  }
});
