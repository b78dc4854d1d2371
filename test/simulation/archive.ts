import { z } from 'zod';
import { parseRecord } from '../../src/backup/format/catalog-records.js';
import { leavesOf } from '../../src/backup/format/content.js';
import { entriesOf } from '../../src/backup/format/listing.js';
import { PackReader } from '../../src/backup/format/pack-format.js';
import { ensure } from '../../src/base/collections.js';
import { decodeRecord } from '../../src/base/records.js';
import { deriveKeys } from '../../src/crypto/hashes.js';
import { decodePack } from '../../src/erasure/coding-tasks.js';
import { checkShard } from '../../src/erasure/shard.js';
import { unwrapRoot } from '../../src/peer/holder.js';
import { treeOf } from './sources.js';
import { short, Violation } from './violation.js';

class ChunkMissing extends Error {}

/**
 * Every shard and root that any holder ever took from the owner, and what they say. It reads them with the key and the
 * parsers of the format, and with nothing that a node remembers.
 */
export class Archive {
  /** By name: `{ name, bytes, layout, index, order }`. */
  shards = new Map();
  /** By id: `{ bytes, order }`, and once it is opened, the root's fields and its `catalog`. */
  roots = new Map();
  /** `repair --accept-loss` has run, which names packs that never were. */
  hasPhantoms = false;
  #shardsOfPack = new Map();
  #unopened = [];
  #packs = new Map();
  #chunks = new Map();
  #contents = new Map();
  #order = 0;

  constructor(private readonly identity) {}

  addShard(name, bytes) {
    if (this.shards.has(name)) return;
    const { layout, index } = checkShard(name, bytes);
    const shard = { name, bytes, layout, index, order: this.#order++ };
    this.shards.set(name, shard);
    const layouts = ensure(this.#shardsOfPack, layout.pack, () => new Map());
    ensure(layouts, layout.id, () => []).push(shard);
  }

  /** Returns whether it is new. */
  addRoot(id, bytes) {
    if (this.roots.has(id)) return false;
    this.roots.set(id, { id, bytes, order: this.#order++ });
    this.#unopened.push(this.roots.get(id));
    return true;
  }

  /** Returns the roots that have come since the last call. */
  async openNewRoots() {
    const roots = this.#unopened.splice(0);
    for (const root of roots) {
      const plain = await this.identity.open(unwrapRoot(root.bytes).sealed, 'A root');
      Object.assign(root, decodeRecord(z.looseObject({}), plain, 'A root'));
      root.catalog = await this.#catalogOf(root);
    }
    return roots;
  }

  /** The ids of a pack's chunks, once a root has named it. */
  chunksOf(pack) {
    return this.#packs.get(pack) ?? [];
  }

  /** The chunks that a snapshot or a checkpoint needs, and the files that they make. Undefined if no holder ever had one of them. */
  async contentsOf({ chunk: record, root }) {
    if (this.#contents.has(record)) return this.#contents.get(record);
    const [chunks, files] = [new Set(), new Map()];
    const read = (chunk) => {
      if (!this.#chunks.has(chunk)) throw new ChunkMissing();
      chunks.add(chunk);
      return this.#chunks.get(chunk);
    };
    const visit = async (content, folder) => {
      for await (const entries of entriesOf(content, read)) {
        for (const { type, name, content } of entries) {
          const parts = [];
          if (type === 'folder') await visit(content, [...folder, name]);
          else for await (const refs of leavesOf(content, read)) parts.push(...refs.map((ref) => read(ref.id)));
          if (type === 'file') files.set([...folder, name].slice(1).join('/'), Buffer.concat(parts));
        }
      }
    };
    try {
      await visit(root, []);
    } catch (error) {
      if (error instanceof ChunkMissing) return undefined;
      throw error;
    }
    return ensure(this.#contents, record, () => ({ chunks, tree: treeOf(files) }));
  }

  /** For each snapshot and pack, the chunk of its record and the catalog packs with it; for each chunk, the packs that have it. */
  async #catalogOf(root) {
    const catalog = { snapshots: new Map(), checkpoints: [], packs: new Map(), places: new Map() };
    for (const segment of root.head.catalog) {
      for (const chunk of await this.#open(segment, root)) {
        const { key, snapshot, checkpoint, pack } = parseRecord(this.#chunks.get(chunk));
        if (checkpoint && root.head.checkpoints?.includes(key)) catalog.checkpoints.push({ ...checkpoint, chunk });
        if (snapshot)
          ensure(catalog.snapshots, snapshot.id, () => ({ ...snapshot, chunk, segments: [] })).segments.push(segment);
        if (!pack || (this.hasPhantoms && !this.#shardsOfPack.has(pack.id))) continue;
        ensure(catalog.packs, pack.id, () => ({ chunk, segments: [] })).segments.push(segment);
        for (const each of await this.#open(pack.id, root)) ensure(catalog.places, each, () => []).push(pack.id);
      }
    }
    return catalog;
  }

  /** The ids of the pack's chunks. */
  async #open(pack, root) {
    const shards = [...(this.#shardsOfPack.get(pack)?.values() ?? [])]
      .map((all) => all.filter(({ order }) => order < root.order))
      .find((earlier) => earlier.length >= earlier[0]?.layout.k);
    if (!shards)
      throw new Violation(
        'data before pointers',
        `root ${root.seq} names pack ${short(pack)} before k shards are stored`,
      );
    if (this.#packs.has(pack)) return this.#packs.get(pack);
    const { layout } = shards[0];
    const copies = shards.slice(0, layout.k).map(({ bytes }) => new Uint8Array(bytes));
    const decoded = await decodePack.run({ layout, shards: copies });
    // Release 0.1.0 returns the pack itself.
    const plain = await this.identity.open(decoded.sealed ?? decoded, 'A pack');
    const reader = new PackReader(plain, deriveKeys(root.node.secret));
    const ids = Array.from({ length: reader.table.count }, (_, position) => reader.table.idAt(position));
    for (const [position, id] of ids.entries()) ensure(this.#chunks, id, () => Buffer.from(reader.chunkAt(position)));
    reader.close();
    return ensure(this.#packs, pack, () => ids);
  }
}
