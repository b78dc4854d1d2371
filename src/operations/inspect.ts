import { z } from 'zod';
import { inSlices } from '../base/concurrency.js';
import { DibsError } from '../base/errors.js';
import type { Head } from '../base/pack-store.js';
import type { Conflict } from '../grid/writer-file.js';
import { type Spread, spreadOf } from '../status/spread.js';
import { holderWaitOf } from './call.js';
import { operation } from './operation.js';
import { refreshUnlessDaemon } from './work/refresh-status.js';

export interface Inspection {
  /** The newest root, and which each holder has. */
  root: { seq?: number; id?: string; holders: Record<string, number> };
  head: Head;
  unpublishedHeads: number;
  conflict?: Conflict;
  packs: {
    id: string;
    kind: string;
    bytes: number;
    layout: string;
    k: number;
    m: number;
    toBeDeleted: boolean;
    shards: { index: number; holder: string; state: string }[];
    outbox: number[];
  }[];
}

/** Roots, packs and shards, for the curious and for bug reports. */
export const inspect = operation({
  callers: ['command'],
  /** With `itemised`, the packs come as items and not in the result. Those of a terabyte would not fit into one message. */
  params: { itemised: z.boolean().optional() },
  async run(context, { itemised }, call): Promise<Inspection> {
    await refreshUnlessDaemon(context, call);
    const { grid, repository } = context.node;
    const { holders, publication } = grid.view;
    const names = new Map(holders.map(({ id, name }) => [id, name]));
    const inspection: Inspection = {
      root: {
        ...publication.root,
        holders: Object.fromEntries(holders.map(({ name, record }) => [name, record.rootSeq])),
      },
      head: grid.head,
      unpublishedHeads: publication.unpublishedHeads,
      conflict: grid.conflict,
      packs: [],
    };
    for await (const layouts of inSlices(grid.view.layouts())) {
      for (const { id, pack, packBytes, k, m, copies, isToBeDeleted, queued } of layouts) {
        const each = {
          id: pack,
          kind: repository.catalog.kindOf(pack) ?? 'unneeded',
          bytes: packBytes,
          layout: id,
          k,
          m,
          toBeDeleted: isToBeDeleted,
          shards: copies.map(({ holder, index, state }) => ({ index, holder: names.get(holder) ?? holder, state })),
          outbox: queued,
        };
        if (itemised) await call.item(each);
        else inspection.packs.push(each);
      }
    }
    return inspection;
  },
});

/** Writes a pack as it is sealed, which GnuPG opens. */
export const sealedPack = operation({
  callers: ['command'],
  params: { pack: z.string() },
  async run({ node }, params, call): Promise<void> {
    await node.loadCatalog(holderWaitOf(call));
    const found = [...node.repository.catalog.needed()].filter((id) => id.startsWith(params.pack.trim().toLowerCase()));
    if (found.length !== 1)
      throw new DibsError(`${found.length} packs start with ${params.pack}. List them with: dibs inspect`);
    await node.goOnline();
    await call.write(await node.grid.get(found[0]!, { signal: call.signal }));
  },
});

/** Where the shards of the weakest packs are, for the picture on the dashboard. */
export const spread = operation({
  callers: ['dashboard'],
  params: {},
  async run(context, _, call): Promise<Spread> {
    await refreshUnlessDaemon(context, call);
    return spreadOf(context.node);
  },
});
