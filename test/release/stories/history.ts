// Backing up, looking through history, restoring and pruning, with a daemon and two folder holders.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { noise, writeTree } from '../../support/scratch.js';
import { oddPathIn, writeOddFiles } from '../support/odd-files.js';
import type { Actor, Stage } from '../support/stage.js';
import { fieldsOf } from '../support/surface.js';

/** Enough files that rewriting them all counts as a mass change. */
function notes(text: string) {
  return Object.fromEntries(Array.from({ length: 12 }, (_, index) => [`docs/notes/${index}.txt`, `${text} ${index}`]));
}

async function backUp(stage: Stage, owner: Actor) {
  stage.scene = 'the first backup';
  writeTree(owner.watched, { ...notes('first'), 'docs/old.txt': 'old', 'docs/big': noise(300_000), 'docs/a.tmp': '' });
  writeOddFiles(join(owner.watched, 'docs'));
  const patterns = join(writeTree(stage.folder, { patterns: '*.bak\n' }), 'patterns');
  await owner.record`backup --dry-run --no-exclude-caches`;
  const { snapshot } =
    await owner.record`backup --full --wait --exclude *.tmp --exclude-file ${patterns} --exclude-caches --max-file-size 1GB --one-file-system --allow-empty`;

  stage.scene = 'many files have changed';
  writeTree(owner.watched, notes('second'));
  fs.writeFileSync(oddPathIn(join(owner.watched, 'docs')), 'changed');
  fs.rmSync(join(owner.watched, 'docs/old.txt'));
  await owner.record`verify latest --level disk`;
  await owner.record`backup`;
  await owner.record`verify --level disk`;
  return snapshot;
}

async function browse(owner: Actor, first: string) {
  await owner.record`snapshots --job autoBackup --at tomorrow`;
  await owner.record`ls`;
  await owner.record`ls ${first} autoBackup/docs --recursive --job autoBackup --at tomorrow`;
  await owner.record`find * ${first} --job autoBackup --at tomorrow`;
  await owner.record`history docs/old.txt --job autoBackup --at tomorrow`;
  await owner.record`diff ${first} latest --job autoBackup --at tomorrow`;
  await owner.record`cat docs/old.txt --snapshot ${first} --job autoBackup --at tomorrow --wait 1s`;
  await owner.record`cat docs/old.txt`;
  await owner.record`verify ${first} --level data --job autoBackup --at tomorrow --wait 1s`;
  await owner.record`verify`;
  await owner.record`inspect`;
}

async function restore(stage: Stage, owner: Actor, first: string) {
  stage.scene = 'restoring';
  const to = stage.path('restored');
  await owner.record`restore`;
  await owner.record`restore --to ${to} --dry-run`;
  await owner.record`restore ${first} --to ${to} --job autoBackup --at tomorrow --wait 1s --yes`;
  await owner.record`restore latest --to ${to} --replace never`;
  await owner.record`restore --to ${to} --replace always --path *.txt --path nothing-like-this`;
  await owner.record`restore --to ${to} --strip-prefix autoBackup --add-suffix .old`;
  await owner.record`restore --to ${to} --regex-where !docs!papers!`;

  // These two write bytes and no JSON, so only their exit codes are frozen.
  const tar = await owner.run('restore', first, '--tar', '--path', '*.txt', '--strip-prefix', 'autoBackup');
  stage.note('dibs restore … --tar', { 'exit code': String(tar.code) });
  const { packs } = await owner.json('inspect');
  const pack = await owner.run('inspect', '--pack', packs[0].id);
  stage.note('dibs inspect --pack …', { 'exit code': String(pack.code) });
}

async function backUpOtherSources(stage: Stage, owner: Actor) {
  stage.scene = 'other sources';
  const { child, done } = owner.spawn(['backup', '--stdin', 'dump.sql', '--json']);
  child.stdin.end('select 1;');
  const { code, stdout } = await done;
  stage.note('dibs backup --stdin dump.sql', { 'exit code': String(code), ...fieldsOf(JSON.parse(stdout)) });
  await owner.record`ls latest --job stdin`;

  const stays = writeTree(stage.path('stays'), { a: 'a' });
  const goes = writeTree(stage.path('goes'), { b: 'b' });
  await owner.record`backup ${stays} ${goes}`;
  stage.scene = 'a source has gone';
  fs.rmSync(goes, { recursive: true });
  await owner.record`backup ${stays} ${goes}`;
  await owner.record`verify --level disk`;
}

async function thinOut(stage: Stage, owner: Actor, first: string) {
  stage.scene = 'thinning out';
  await owner.record`snapshot pin ${first} --job autoBackup --at tomorrow --yes`;
  await owner.record`snapshot unpin ${first} --job autoBackup --at tomorrow --yes`;
  await owner.record`snapshot remove ${first}`;
  await owner.record`snapshot remove ${first} --job autoBackup --at tomorrow --force --yes`;
  await owner.record`prune --dry-run`;
  await owner.record`prune --force --yes`;
}

export async function history(stage: Stage) {
  const owner = await stage.actor('owner').initQuiet('none');
  // With nothing on the PATH, `doctor` cannot ask the machine's time service, and says the same everywhere.
  owner.env = { PATH: stage.path('no-programs') };
  await owner.start();
  stage.scene = 'a new node';
  await owner.record`peer add --folder ${stage.path('usb')} --name usb --get 1GB --delete-delay 1d --comment drawer`;
  await owner.json('peer', 'add', '--folder', stage.path('nas'), '--name', 'nas');
  await owner.record`peer edit nas --folder ${stage.path('nas')} --get 2GB`;

  const first = await backUp(stage, owner);
  await browse(owner, first);
  await restore(stage, owner, first);

  stage.scene = 'all is well';
  const kit = stage.path('kit.txt');
  await owner.record`audit --all --wait 1s`;
  await owner.record`repair`;
  await owner.record`kit --out ${kit} --no-passphrase --yes`;
  await owner.record`drill --kit ${kit} --all --wait 1s`;
  await owner.record`doctor --kit ${kit}`;
  await owner.record`status`;
  await owner.record`ui --no-open`;
  await owner.record`ui --close`;

  await backUpOtherSources(stage, owner);
  await owner.record`drill --kit ${kit}`;
  await thinOut(stage, owner, first);
  await owner.record`peer retire usb --yes`;
  await owner.record`stop`;
}
