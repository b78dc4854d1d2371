// What the commands say when a holder is away, and when data is lost for good.
import * as fs from 'node:fs';
import { noise, shardsBelow, writeTree } from '../../support/scratch.js';
import { writeOddFiles } from '../support/odd-files.js';
import type { Actor, Stage } from '../support/stage.js';

/** Deletes the shards of some packs from a folder holder. */
function dropShards(disk: string, packs: { layout: string }[]) {
  const dropped = shardsBelow(disk).filter((path) => packs.some(({ layout }) => path.includes(layout)));
  if (dropped.length === 0) throw new Error(`There was no shard to drop in ${disk}.`);
  for (const path of dropped) fs.rmSync(path);
}

async function packsOf(owner: Actor, kind: string) {
  const { packs } = await owner.json('inspect');
  return packs.filter((pack) => pack.kind === kind);
}

export async function loss(stage: Stage) {
  const owner = await stage.actor('owner').initQuiet('none');
  const [usb, nas, kit] = [stage.path('usb'), stage.path('nas'), stage.path('kit.txt')];
  await owner.start();
  await owner.json('peer', 'add', '--folder', usb, '--name', 'usb');
  await owner.json('peer', 'add', '--folder', nas, '--name', 'nas');
  const source = writeTree(stage.path('source'), { 'a.bin': noise(300_000) });
  writeOddFiles(source);
  await owner.json('backup', source);
  await owner.json('kit', '--out', kit);
  const dataPacks = await packsOf(owner, 'data');
  // With the files still on disk, a repair would send them again.
  fs.rmSync(source, { recursive: true });

  stage.scene = 'one holder is away, and the other has lost the data';
  await owner.json('stop');
  fs.renameSync(nas, `${nas}-unplugged`);
  dropShards(usb, dataPacks);
  await owner.start();
  await owner.record`audit --all`;
  await owner.record`verify --level data`;
  await owner.record`restore --to ${stage.path('restored')}`;
  await owner.record`drill --kit ${kit} --sample 5`;
  await owner.record`backup ${writeTree(stage.path('more'), { 'b.txt': 'b' })}`;
  await owner.record`prune --yes`;
  await owner.record`inspect`;
  await stage.actor('guest').record`recover --kit ${kit} --files-only --to ${stage.path('fetched')}`;

  stage.scene = 'the data is lost';
  await owner.record`peer remove nas --yes`;
  await owner.record`audit`;
  await owner.record`repair`;
  await owner.record`status`;

  stage.scene = 'the catalog is lost';
  const catalogPacks = await packsOf(owner, 'catalog');
  await owner.json('stop');
  dropShards(usb, catalogPacks);
  fs.rmSync(`${owner.dir}/db`, { recursive: true });
  await owner.start();
  await owner.record`repair --accept-loss --yes`;
}
