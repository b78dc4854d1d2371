import { chmodSync, lstatSync, readdirSync } from 'node:fs';
import { appendFile, copyFile, mkdtemp, realpath, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DibsError, reasonOf, UsageError } from '../../base/errors.js';
import { fsPath, liesIn, joinRaw, rawOf } from '../../base/raw-path.js';
import { plural } from '../../base/text.js';
import { formatDuration, formatSize } from '../../base/units.js';
import type { BackupJson } from '../../operations/backup.js';
import type { AddedJson } from '../../operations/sources.js';
import type { RecoverJson } from '../../recovery/recover.js';
import { headlineLines } from '../reports.js';
import type { Terminal } from '../terminal.js';
import { compareTrees } from './compare.js';
import { Processes } from './processes.js';

const HOLDERS = ['holder-1', 'holder-2', 'holder-3', 'holder-4', 'holder-5', 'holder-6'];
const LOST = ['holder-2', 'holder-5'];
const LOOPBACK = ['--listen', '127.0.0.1:0'];
const inPackage = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

async function chooseFolder(given: string | undefined): Promise<string> {
  if (given === undefined) return realpath(inPackage('src')).catch(() => realpath(inPackage('dist')));
  // npm runs scripts in the package's folder, and says where the user was.
  const folder = resolve((process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) || '.', given);
  const stats = await stat(folder).catch((cause: unknown) =>
    Promise.reject(new UsageError(`Cannot back up ${folder}: ${reasonOf(cause)}.`, { cause })),
  );
  if (!stats.isDirectory()) throw new UsageError(`${folder} is not a folder.`);
  return realpath(folder);
}

/** Restored folders may be read-only. */
function makeRemovable(folder: string): void {
  chmodSync(fsPath(folder), 0o700);
  for (const name of readdirSync(fsPath(folder), 'latin1')) {
    if (lstatSync(fsPath(joinRaw(folder, name))).isDirectory()) makeRemovable(joinRaw(folder, name));
  }
}

async function runSteps(folder: string, top: string, nodes: Processes, terminal: Terminal): Promise<object> {
  const say = (line: string): void => (terminal.json ? terminal.notice(line) : terminal.say(line));
  const timed = async <T>(work: Promise<T>): Promise<[T, number]> => {
    const startedAt = performance.now();
    return [await work, performance.now() - startedAt];
  };
  const kit = join(top, 'kit.txt');
  const note = join(top, 'note.md');
  const restored = join(top, 'restored');

  say('1. Starting six holders on 127.0.0.1, and swapping space with each.');
  await nodes.run('owner', 'init', '--name', 'owner', ...LOOPBACK);
  await nodes.run('owner', 'config', 'set', 'exclude_caches', 'false');
  // A scan of the daemon's own could get there first, and leave the timed backups nothing to send.
  await nodes.run('owner', 'config', 'set', 'job.autoBackup.enabled', 'false');
  await nodes.start('owner');
  const setUps = HOLDERS.map(async (holder) => {
    await nodes.run(holder, 'init', '--name', holder, ...LOOPBACK);
    await nodes.start(holder);
    const { code } = await nodes.run<{ code: string }>(holder, 'invite', '--give', '1TB', '--get', '1GB');
    await nodes.run('owner', 'join', code);
  });
  // Let every set-up end before a failure is thrown, so that none starts a process during the clean-up.
  await Promise.allSettled(setUps);
  await Promise.all(setUps);
  await nodes.run('owner', 'kit', '--out', kit);

  say(`2. Backing up ${folder}`);
  await copyFile(inPackage('README.md'), note).catch(() => writeFile(note, 'A note.\n'));
  const { added } = await nodes.run<{ added: AddedJson[] }>('owner', 'add', note, folder);
  const [noteName, folderName] = added.map(({ link }) => basename(link!)) as [string, string];
  const [first, backupMs] = await timed(nodes.run<BackupJson>('owner', 'backup', '--wait'));
  say(
    `   ${plural(first.files, 'file')}, ${formatSize(first.bytes)}, in ${formatDuration(backupMs)}; sent ${formatSize(first.sentBytes)} to the six together.`,
  );
  for (const line of [...headlineLines(first.verdict!), first.atHolders!]) say(`   ${line}`);

  say("3. Changing one file (the demo's own note; the folder is only read).");
  await appendFile(note, '\nOne more line.\n');
  const [second, changeMs] = await timed(nodes.run<BackupJson>('owner', 'backup', '--wait'));
  say(`   Sent ${formatSize(second.sentBytes)}, in ${formatDuration(changeMs)}.`);

  say(`4. Fire: destroying the owner, ${LOST.join(' and ')}. Only the one-page kit is left.`);
  for (const node of ['owner', ...LOST]) {
    await nodes.kill(node);
    await rm(join(top, node), { recursive: true });
  }

  say('5. On an empty machine: dibs recover --kit kit.txt');
  const [recovered, recoverMs] = await timed(
    nodes.run<RecoverJson>('new-owner', 'recover', '--kit', kit, '--to', restored, ...LOOPBACK),
  );
  say(
    `   ${plural(recovered.restored, 'file')}, ${plural(recovered.peers, 'peer')} and ${plural(recovered.history, 'snapshot')} are back, in ${formatDuration(recoverMs)}.`,
  );

  say('6. Comparing every byte.');
  const compare = (from: string, name: string) =>
    compareTrees(rawOf(from), rawOf(join(restored, 'autoBackup', name)), terminal.signal);
  const tree = await compare(folder, folderName);
  const changed = await compare(note, noteName);
  const differing = [...tree.differing, ...changed.differing];
  if (differing.length > 0) {
    const why =
      second.excluded + second.problemCount > 0
        ? `${second.excluded} were excluded by .dibsignore files and ${second.problemCount} could not be read.`
        : 'Did the folder change meanwhile?';
    throw new DibsError(
      `${plural(differing.length, 'path')} did not come back identical, such as ${differing[0]}.\n${why}`,
    );
  }
  await nodes.kill();
  const peak = (...names: string[]): number => Math.max(...names.map((name) => nodes.peakBytes.get(name) ?? 0));
  const peakBytes = { owner: peak('owner'), recovery: peak('new-owner'), holder: peak(...HOLDERS) };
  const files = tree.files + changed.files;
  const bytes = tree.bytes + changed.bytes;
  say(`   Identical: ${plural(files, 'file')}, ${formatSize(bytes)}.`);
  if (peakBytes.owner > 0)
    say(
      `   Peak memory: owner ${formatSize(peakBytes.owner)}, recovery ${formatSize(peakBytes.recovery)}, busiest holder ${formatSize(peakBytes.holder)}.`,
    );
  return {
    identical: true,
    files,
    bytes,
    sentBytes: first.sentBytes,
    changeSentBytes: second.sentBytes,
    backupMs,
    changeMs,
    recoverMs,
    peakBytes,
  };
}

export async function runDemo(given: string | undefined, terminal: Terminal): Promise<void> {
  const folder = await chooseFolder(given);
  const places = await Promise.all([tmpdir(), '/var/tmp', '/tmp'].map((place) => realpath(place).catch(() => folder)));
  const outside = places.find((place) => !liesIn(place, folder));
  if (!outside) throw new UsageError(`The demo needs a temporary folder outside ${folder}. Set TMPDIR to one.`);
  const top = await mkdtemp(join(outside, 'dibs-demo-'));
  const nodes = new Processes(top, terminal.signal);
  let result: object;
  try {
    result = await runSteps(folder, top, nodes, terminal);
  } finally {
    await nodes.kill();
    await rm(top, { recursive: true, force: true }).catch(() => {
      makeRemovable(rawOf(top));
      return rm(top, { recursive: true, force: true });
    });
  }
  terminal.result(result, () => {
    terminal.say();
    terminal.say('Everything is cleaned up. For real use (in a checkout, "npm link" gives you the command):');
    terminal.say('  dibs init && dibs start');
    terminal.say('  dibs invite --give 50GB --get 50GB     a friend answers with: dibs join CODE');
    terminal.say('  dibs add ~/Documents');
    terminal.say('  dibs kit --out kit.txt                 print it, and keep it elsewhere');
    terminal.say('  dibs status');
  });
}
