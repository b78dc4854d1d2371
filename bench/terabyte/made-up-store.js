// A backup of many packs, made in minutes. The catalog, the listings, the shards' headers and the six holders are real. Only the
// packs of file data are stand-ins: a few bytes each, for which the catalog records 9 MB and 35 chunks.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { recordOfPack } from '../../dist/backup/format/catalog-records.js';
import { ContentWriter } from '../../dist/backup/format/content.js';
import { Entry } from '../../dist/backup/format/entry.js';
import { ListingWriter } from '../../dist/backup/format/listing.js';
import { ChunkTable, ROW_BYTES } from '../../dist/backup/format/pack-format.js';
import { PackingSink } from '../../dist/backup/repository/chunk-sink.js';
import { commit } from '../../dist/backup/repository/commit.js';
import { pathsIn } from '../../dist/config/paths.js';
import { chunkIdOf, packIdOf } from '../../dist/crypto/hashes.js';
import { encodePack } from '../../dist/erasure/coding-tasks.js';
import { parseHeader } from '../../dist/erasure/shard.js';
import { DibsNode } from '../../dist/node/node.js';
import { startTransport, systemEnvironment } from '../../dist/node/system.js';
import { Machine } from '../peer-rig.js';

export const NAMES = ['owner', 'h1', 'h2', 'h3', 'h4', 'h5', 'h6'];
/** The one file whose content is really stored. It comes first in each snapshot. */
export const REAL_FILE = 'a-note.txt';

const CODE = { k: 4, m: 2 };
const STAND_IN_BYTES = 64;
const CHUNK_BYTES = 256 * 1024;
const CHUNKS_IN_PACK = 35;
const CHUNKS_IN_FILE = 100;
const FILES_IN_FOLDER = 100;

function entryOf(name, type, size, content, extras) {
  const owner = { uid: process.getuid(), gid: process.getgid(), user: '', group: '' };
  const fields = { name, type, mode: 0o700, ...owner, mtimeNs: 0n, ctimeNs: 0n, inode: 0n, size };
  return Entry.of(fields, extras, content);
}

const folderEntryOf = (name, listing) => entryOf(name, 'folder', 0, listing.finish(), listing.totals);

/** Writes the shards of stand-in packs straight into the holders' folders, and returns the packs' ids. */
async function writeStandIns(count, stores, macKey) {
  const packs = [];
  for (let made = 0; made < count; made++) {
    const sealed = randomBytes(STAND_IN_BYTES);
    const pack = packIdOf(sealed);
    const { headers, bodies } = await encodePack.run({ pack, sealed, code: CODE, macKey });
    const size = bodies.length / headers.length;
    for (const [index, header] of headers.entries()) {
      const { name } = parseHeader(header);
      const subfolder = join(stores[(index + made) % stores.length], name.slice(0, 2));
      if (!fs.existsSync(subfolder)) fs.mkdirSync(subfolder, { recursive: true });
      fs.writeFileSync(
        join(subfolder, name),
        Buffer.concat([header, bodies.subarray(index * size, (index + 1) * size)]),
      );
    }
    packs.push(pack);
  }
  return packs;
}

/** Gives each pack a record with made-up chunks, and yields those in files. */
async function* filesIn(packs, { catalog }, sink) {
  let refs = [];
  for (const id of packs) {
    const rows = randomBytes(CHUNKS_IN_PACK * ROW_BYTES);
    for (let at = 0; at < rows.length; at += ROW_BYTES) rows.writeUInt32BE(CHUNK_BYTES, at + 32);
    const table = new ChunkTable(rows);
    await catalog.addRecord(recordOfPack({ id, kind: 'data', bytes: CHUNKS_IN_PACK * CHUNK_BYTES, table }));
    for (let position = 0; position < table.count; position++) refs.push(table.idAt(position));
    if (refs.length < CHUNKS_IN_FILE && id !== packs.at(-1)) continue;
    const content = new ContentWriter(sink.addListing);
    for (const chunk of refs) content.add({ id: chunk, length: CHUNK_BYTES });
    yield { size: refs.length * CHUNK_BYTES, content: content.finish() };
    refs = [];
    await sink.waitForCapacity();
  }
}

async function addSnapshot({ repository, grid, closing: signal }, name, packs) {
  const sink = new PackingSink(repository, { signal, waitForRoom: true });
  const source = new ListingWriter(sink.addListing);
  const note = Buffer.from(`All about ${name}.\n`);
  const noteId = chunkIdOf(repository.keys.data, note);
  const noteContent = new ContentWriter(sink.addListing);
  sink.addData(noteId, note);
  noteContent.add({ id: noteId, length: note.length });
  source.add(entryOf(REAL_FILE, 'file', note.length, noteContent.finish()));

  let folder = new ListingWriter(sink.addListing);
  let count = 0;
  const numbered = (word) => `${word}-${String(count).padStart(8, '0')}`;
  const endFolder = () => {
    source.add(folderEntryOf(numbered('folder'), folder));
    folder = new ListingWriter(sink.addListing);
  };
  for await (const { size, content } of filesIn(packs, repository, sink)) {
    count++;
    folder.add(entryOf(numbered('film'), 'file', size, content));
    if (count % FILES_IN_FOLDER === 0) endFolder();
  }
  if (count % FILES_IN_FOLDER > 0) endFolder();

  const top = new ListingWriter(sink.addListing);
  top.add(folderEntryOf(name, source));
  const root = top.finish();
  await sink.finish();
  const id = randomBytes(16).toString('hex');
  const snapshot = { id, time: Date.now(), job: 'paths', sources: [Buffer.from(`/${name}`)], root, ...top.totals };
  await commit(repository, () => ({ snapshot, addPacks: [...packs, ...sink.packs] }), { signal });
  await grid.flush(signal);
}

/** Makes the state folders of an owner and six holders, and the kit, in `into`. Two snapshots have half of the packs each. */
export async function makeStore(packCount, into) {
  const machines = NAMES.map((name) => new Machine(name));
  for (const machine of machines) await (await machine.init('127.0.0.1:0')).start();
  const [owner, ...holders] = machines;
  for (const holder of holders) await owner.join(holder);
  await owner.stop();
  for (const holder of holders) await holder.stop();

  const paths = pathsIn(owner.top);
  const env = systemEnvironment(paths);
  const node = await DibsNode.open({ paths, env, startTransport });
  const stores = holders.map(({ top }) => join(top, 'held', node.identity.fingerprint));
  const packs = await writeStandIns(packCount, stores, node.repository.keys.shard);
  for (const holder of holders) await holder.start();
  await node.goOnline();
  await node.grid.refresh(node.closing);
  await node.grid.flush(node.closing);
  await addSnapshot(node, 'older', packs.slice(0, packCount / 2));
  await addSnapshot(node, 'newer', packs.slice(packCount / 2));
  await node.state.update((state) => void (state.lastPrune = Date.now()));
  await node.close();
  await env.workers.stop();

  const unfinished = `${into}.unfinished`;
  fs.mkdirSync(unfinished, { recursive: true });
  await owner.run('kit', '--out', join(unfinished, 'kit.txt'));
  for (const holder of holders) await holder.stop();
  for (const { name, top } of machines) fs.renameSync(top, join(unfinished, name));
  fs.renameSync(unfinished, into);
}
