// How often one audit catches a holder that lost 1% of its bytes, and what an audit fetches.
// Usage, after a build: node bench/audit.js [ROUNDS] [SMALL_MB] [LARGE_MB]
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sum } from '../dist/base/collections.js';
import { LEAF_BYTES } from '../dist/crypto/merkle.js';
import { parseHeader } from '../dist/erasure/shard.js';
import { auditHolder } from '../dist/grid/audit.js';
import { filesBelow, noise, withFolderNode } from './folder-node.js';

const [rounds = 500, smallMb = 50, largeMb = 400] = process.argv.slice(2).map(Number);
const shardsBelow = (folder) => filesBelow(folder).filter((path) => /[0-9a-f]{32}\.\d+$/.test(path));

async function backUp({ call, watched }, bytes) {
  for (let at = 0; at < bytes; at += 10e6) writeFileSync(join(watched, `${at}`), noise(Math.min(10e6, bytes - at), at));
  await call('backup');
}

/** The loss that is hardest to find: whole leaves, so that it touches the fewest, in a shard that keeps its name. */
function damage(disks) {
  const shards = shardsBelow(disks).sort((a, b) => statSync(b).size - statSync(a).size);
  const total = sum(shards, (path) => statSync(path).size);
  const lost = Math.ceil((total * 0.01) / LEAF_BYTES) * LEAF_BYTES;
  const bytes = readFileSync(shards[0]);
  const start = parseHeader(bytes).bytes.length;
  return { path: shards[0], good: Buffer.from(bytes), bad: bytes.fill(0, start, start + lost), start, lost, total };
}

await withFolderNode(1, async (bench) => {
  await backUp(bench, 4e6);
  const { inventory, couriers } = bench.node.grid;
  const [courier] = couriers;
  const { path, good, bad, start, lost, total } = damage(bench.disks);
  const name = path.split('/').at(-1);
  const healthy = [...inventory.map.all()].map((placement) => [placement, placement.copies]);
  const measure = async (count) => {
    let caught = 0;
    for (let round = 0; round < count; round++) {
      if ((await auditHolder(inventory, courier, false, bench.node.closing)).outcome === 'failed') caught++;
      for (const [placement, copies] of healthy) inventory.map.change(placement, { copies });
    }
    return `${caught} of ${count} (${((100 * caught) / count).toFixed(1)}%)`;
  };
  console.log(`Whole holder: failed ${await measure(Math.ceil(rounds / 20))}`);

  // An ordinary holder builds its proofs from the damaged file, so that every proof from that shard fails.
  writeFileSync(path, bad);
  const share = `${((100 * lost) / total).toFixed(3)}% lost`;
  console.log(`${share}, ordinary holder: caught ${await measure(Math.ceil(rounds / 20))}`);

  // One that kept the Merkle tree fails only for the lost leaves themselves.
  writeFileSync(path, good);
  const { prove } = courier.holder;
  courier.holder.prove = async (asked, signal) => {
    const proofs = await prove(asked, signal);
    for (const [at, { leaves }] of asked.entries()) {
      for (const [position, leaf] of asked[at].name === name ? leaves.entries() : [])
        proofs[at].leaves[position].leaf = bad.subarray(start + leaf * LEAF_BYTES, start + (leaf + 1) * LEAF_BYTES);
    }
    return proofs;
  };
  console.log(`${share}, holder that kept the tree: caught ${await measure(rounds)}`);
});

for (const megabytes of [smallMb, largeMb]) {
  await withFolderNode(1, async (bench) => {
    await backUp(bench, megabytes * 1e6);
    const [{ bytes, shards }] = (await bench.call('audit')).holders;
    console.log(`${megabytes} MB in ${shards} shards: an audit fetches ${(bytes / 1e6).toFixed(2)} MB`);
  });
}
