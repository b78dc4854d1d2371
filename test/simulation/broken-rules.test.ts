import { expect, test } from 'vitest';
import { UnfinishedPacks } from '../../src/backup/maintain/unfinished-packs.js';
import { shardName } from '../../src/erasure/shard.js';
import { Census } from '../../src/grid/census.js';
import { Grid } from '../../src/grid/grid.js';
import { Publisher } from '../../src/grid/publisher.js';
import { ShardMap } from '../../src/grid/shard-map.js';
import { HeldShards } from '../../src/peer/store/held.js';
import { runSeed } from './run-seed.js';
import { patch } from './steady-process.js';

const { advance } = Publisher.prototype;
const { put } = Census.prototype;
const { commit } = Grid.prototype;
const { setCopy } = ShardMap.prototype;
const { storeOf } = HeldShards.prototype;

const BREAKS = [
  {
    what: 'rule 1, data before pointers: a root is published while its packs wait in the outbox',
    check: 'data before pointers',
    script: ['backup', 'partition', 'backup', 'partition', 'backup'],
    plan: { holders: 6 },
    target: Publisher,
    methods: {
      advance() {
        return advance.call(this, () => true);
      },
    },
  },
  {
    what: 'rule 2, say only what is true: shards that an audit found bad still count',
    check: 'canLose',
    script: ['backup', 'holder rots', 'audit'],
    target: ShardMap,
    methods: {
      setCopy(placement, holder, index, state) {
        if (state !== 'bad') setCopy.call(this, placement, holder, index, state);
      },
    },
  },
  {
    what: 'rule 3, new before old: catalog packs are deleted before the root that replaces them is published',
    check: 'comes back',
    script: ['backup', 'backup', 'backup', 'prune'],
    plan: { keepLast: 2 },
    target: Grid,
    methods: {
      async commit(head, newPacks) {
        const { map, roster } = this.inventory;
        const replaced = this.head.catalog.filter((pack) => !head.catalog.includes(pack));
        for (const { id, copies } of replaced.flatMap((pack) => map.ofPack(pack))) {
          for (const { holder, index } of copies) {
            const request = [[shardName(id, index)], this.publisher.current.id, new AbortController().signal];
            await roster.get(holder).holder?.delete(...request);
          }
        }
        return commit.call(this, head, newPacks);
      },
    },
  },
  {
    what: 'rule 5, one writer: a replaced machine numbers its roots past those of the new one',
    check: 'one writer',
    script: ['backup', 'owner is lost', 'backup', 'copy turns up'],
    target: Publisher,
    methods: {
      async standDown({ seq }) {
        await this.state.update((writer) => void (writer.replacedSeq = seq));
        await this.reissue();
        await this.advance(() => false);
      },
    },
  },
  {
    what: 'a holder takes more than it gave',
    check: 'quota',
    script: Array(12).fill('backup'),
    plan: { holders: 2, hasTightQuotas: true },
    target: HeldShards,
    methods: {
      storeOf(owner) {
        return Object.assign(storeOf.call(this, owner), {
          terms: () => ({ quotaBytes: 1e9, deleteDelayMs: 0, floorBytes: 0 }),
        });
      },
    },
  },
  {
    what: 'a prune takes the packs of a checkpoint for dead',
    check: 'checkpoint',
    script: ['long backup', 'long backup'],
    plan: { checkpointEvery: '100ms' },
    target: UnfinishedPacks,
    methods: { mark: async () => undefined },
  },
  {
    what: 'a pack stays in its group though it has lost a shard',
    check: 'recount',
    script: ['backup', 'holder rots', 'audit'],
    target: Census,
    methods: {
      put(pack, key, bytes, factsOf) {
        if (!factsOf().needsCleanUp) put.call(this, pack, key, bytes, factsOf);
      },
    },
  },
  {
    what: 'packs that leave the catalog are never deleted',
    check: 'no leak',
    script: ['backup', 'backup'],
    plan: { keepLast: 1 },
    target: Grid,
    methods: { remove: async () => undefined },
  },
];

test.each(BREAKS)('the model notices when $what', async ({ check, script, plan, target, methods }) => {
  const options = { script, plan: { holders: 3, keepsMonths: false, hasTightQuotas: false, ...plan } };
  const mend = patch(target.prototype, methods);
  let [seed, failure] = [0, undefined];
  try {
    while (!failure && seed < 20) ({ failure } = await runSeed(++seed, options));
  } finally {
    mend();
  }
  expect(failure?.check).toBe(check);
  expect((await runSeed(seed, options)).failure).toBeUndefined();
});
