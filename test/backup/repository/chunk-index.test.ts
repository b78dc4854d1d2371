import { hash } from 'node:crypto';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { recordOfPack } from '../../../src/backup/format/catalog-records.js';
import { ChunkTable } from '../../../src/backup/format/pack-format.js';
import { Catalog } from '../../../src/backup/repository/catalog.js';
import { Database } from '../../../src/base/database.js';
import { systemDisk } from '../../../src/base/disk.js';
import { EMPTY_HEAD } from '../../../src/base/pack-store.js';
import { scratch } from '../../support/scratch.js';
import { never } from '../../support/upkeep.js';

const idOf = (name) => hash('sha256', name);

async function openCatalog() {
  const database = await Database.open(join(scratch(), 'db'), systemDisk);
  onTestFinished(() => database.close());
  const catalog = await Catalog.load(database, EMPTY_HEAD);
  const add = (pack, ...chunks) => {
    const table = new ChunkTable(Buffer.concat(chunks.map((chunk) => ChunkTable.row(idOf(chunk), 1))));
    return catalog.addRecord(recordOfPack({ id: idOf(pack), kind: 'data', bytes: 1, table }));
  };
  const packsWith = (chunk) => catalog.locationsOf(idOf(chunk)).map(({ pack }) => pack);
  return { database, catalog, add, packsWith };
}

test('a pack that has gone has no chunks, comes back with each once, and is swept out of the cache', async () => {
  const { database, catalog, add, packsWith } = await openCatalog();
  await add('old', 'own', 'shared');
  await add('new', 'shared');
  await catalog.dropPacks([idOf('old')]);
  expect([packsWith('own'), packsWith('shared')]).toEqual([[], [idOf('new')]]);
  await add('old', 'own', 'shared');
  expect([packsWith('own'), packsWith('shared')]).toEqual([[idOf('old')], [idOf('new'), idOf('old')]]);

  await catalog.dropPacks([idOf('old')]);
  expect(database.get(`chunk:${idOf('own')}`)).toBeDefined();
  await catalog.sweep(never);
  expect(database.get(`chunk:${idOf('own')}`)).toBeUndefined();
  expect(packsWith('shared')).toEqual([idOf('new')]);
});

test('a sweep leaves a chunk that is stored again after the sweep has read its old place', async () => {
  const { database, catalog, add, packsWith } = await openCatalog();
  await add('old', 'chunk');
  await catalog.dropPacks([idOf('old')]);
  const batches = database.batches.bind(database);
  database.batches = async function* (prefix) {
    for await (const batch of batches(prefix)) yield await add('new', 'chunk').then(() => batch);
  };
  await catalog.sweep(never);
  expect(packsWith('chunk')).toEqual([idOf('new')]);
});
