import { sum } from '../../base/collections.js';
import { formatDate } from '../../base/dates.js';
import { formatSize } from '../../base/units.js';
import type { Holding } from '../../control/classic/holdings.js';
import type { Verdict } from '../../status/verdict.js';
import { type Ask, withNode } from '../connect.js';
import { oneOf } from '../options.js';
import { printHeadline } from '../reports.js';
import type { Classic } from './command.js';

/** One part of the answer: `value` for `--json`, and a table with a heading row for people. */
interface Table {
  value: unknown;
  rows: string[][];
  note?: string;
  /** Shown beneath a table that would otherwise pass for the answer to whether the backup is safe. */
  verdict?: Verdict;
}

interface Sources {
  ask: Ask;
  peers: () => Promise<Holding[]>;
}

function tableOf<T>(items: T[], columns: Record<string, (item: T) => string | number>): Table {
  const cells = Object.values(columns);
  return {
    value: items,
    rows: [Object.keys(columns), ...items.map((item) => cells.map((cell) => String(cell(item))))],
  };
}

const minuteOf = (time: string | null): string => (time ? formatDate(time).slice(0, 16) : 'never');

const TABLES = {
  peers: async ({ peers }: Sources) =>
    tableOf(await peers(), {
      PEER: ({ name }) => name,
      EMAIL: ({ email }) => email ?? '-',
      LOCAL_QUOTA: ({ giveBytes }) => formatSize(giveBytes),
      REMOTE_QUOTA: ({ getBytes }) => (getBytes === null ? 'unlimited' : formatSize(getBytes)),
      TALK: ({ mode }) => mode,
      LISTEN: ({ ourMode }) => ourMode,
      ADDRESS: ({ addresses }) => addresses[0] ?? '-',
      STATE: ({ state }) => state,
      COMMENT: ({ comment }) => comment,
    }),

  async files({ ask }: Sources) {
    const { listed, count } = await ask('storedFiles', {});
    return {
      ...tableOf(listed, {
        FILE: ({ path }) => path,
        SIZE: ({ size }) => formatSize(size),
        CHANGED: ({ mtime }) => minuteOf(mtime),
      }),
      note:
        count > listed.length ? `Those are the first ${listed.length} of ${count} files. For all: dibs ls` : undefined,
    };
  },

  async stats({ ask, peers }: Sources) {
    const { protection, canLose, snapshots, outbox, summary, verdict } = await ask('status', {});
    const storedBytes = sum(await peers(), (peer) => peer.storedBytes);
    const heldBytes = sum(await peers(), (peer) => peer.heldBytes);
    return {
      value: { protection, canLose, summary, snapshots, storedBytes, heldBytes, outbox, verdict },
      verdict,
      rows: [
        ['PROTECTION', 'CAN LOSE', 'SNAPSHOTS', 'AT PEERS', 'HELD HERE', 'OUTBOX'],
        [protection, String(canLose), String(snapshots), ...[storedBytes, heldBytes, outbox.bytes].map(formatSize)],
      ],
    };
  },

  async recovery({ ask }: Sources) {
    const state = await ask('recoveryState', {});
    return {
      value: state,
      rows: [
        ['FOLDER', 'ENTRIES', 'SHARDS FETCHED FOR AN UNFINISHED RECOVERY'],
        [state.folder, state.entries.join(' ') || '-', String(state.fetchedShards)],
      ],
    };
  },

  probe: async ({ peers }: Sources) =>
    tableOf(
      (await peers()).map(({ name, lastAudit, proofsPassed, proofsFailed, shardsLost }) => ({
        name,
        lastAudit,
        proofsPassed,
        proofsFailed,
        shardsLost,
      })),
      {
        PEER: ({ name }) => name,
        'LAST PROBE': ({ lastAudit }) => minuteOf(lastAudit),
        PASSED: ({ proofsPassed }) => proofsPassed,
        FAILED: ({ proofsFailed }) => proofsFailed,
        'SHARDS LOST': ({ shardsLost }) => shardsLost,
      },
    ),

  storage: async ({ peers }: Sources) =>
    tableOf(
      (await peers()).map(({ name, storedBytes, storedShards, heldBytes, heldShards, heldDeletedShards }) => ({
        name,
        storedBytes,
        storedShards,
        heldBytes,
        heldShards,
        heldDeletedShards,
      })),
      {
        PEER: ({ name }) => name,
        'KEEPS FOR YOU': ({ storedBytes }) => formatSize(storedBytes),
        'YOUR SHARDS': ({ storedShards }) => storedShards ?? 'unknown',
        'YOU KEEP': ({ heldBytes }) => formatSize(heldBytes),
        'ITS SHARDS': ({ heldShards }) => heldShards,
        DELETED: ({ heldDeletedShards }) => heldDeletedShards,
      },
    ),

  posted_contracts: async ({ ask }: Sources) =>
    tableOf((await ask('offerMine', {})).offers, {
      CONTRACT_NAME: ({ name }) => name,
      STATE: ({ state }) => state,
      MIN_QUOTA: ({ minBytes }) => formatSize(minBytes),
      MAX_QUOTA: ({ maxBytes }) => formatSize(maxBytes),
      QUOTA_MULT: ({ ratio }) => ratio,
      TALK: ({ talk }) => talk,
      LISTEN: ({ listen }) => listen,
      EXPIRES: ({ expires }) => minuteOf(expires),
      URL: ({ finder }) => finder,
    }),

  // As propose_contract has them, from the poster's side.
  proposed_contracts: async ({ ask }: Sources) =>
    tableOf((await ask('offerMine', {})).proposals, {
      CONTRACT_NAME: ({ name }) => name,
      STATE: ({ state }) => state,
      LOCAL_QUOTA: ({ getBytes }) => formatSize(getBytes),
      REMOTE_QUOTA: ({ giveBytes }) => formatSize(giveBytes),
      TALK: ({ listen }) => listen,
      LISTEN: ({ talk }) => talk,
      URL: ({ finder }) => finder,
      REASON: ({ reason }) => reason ?? '',
    }),
} satisfies Record<string, (sources: Sources) => Promise<Table>>;

type Name = keyof typeof TABLES;
const NAMES = Object.keys(TABLES) as Name[];

export function showDatabase({ command, terminal }: Classic): void {
  const more = (text: string, earlier: Name[] = []): Name[] => [
    ...earlier,
    ...text.split(',').map(oneOf('--only', NAMES)),
  ];
  command('show_database', 'show peers, files and figures; makes the node on first use')
    .option('--only <tables...>', `some of: ${NAMES.join(', ')}`, more)
    .action(async ({ only = NAMES }: { only?: Name[] }) => {
      const tables = await withNode(terminal, async (ask) => {
        let peers: Promise<Holding[]> | undefined;
        const found = new Map<Name, Table>();
        for (const name of only)
          found.set(name, await TABLES[name]({ ask, peers: () => (peers ??= ask('holdings', {})) }));
        return [...found];
      });
      terminal.result(Object.fromEntries(tables.map(([name, { value }]) => [name, value])), () => {
        for (const [index, [name, { rows, verdict }]] of tables.entries()) {
          if (index > 0) terminal.say();
          terminal.say(rows.length > 1 ? `${name}:` : `${name}: none`);
          if (rows.length > 1) terminal.table(rows);
          if (verdict) printHeadline(terminal, verdict);
        }
      });
      for (const [, { note }] of tables) if (note) terminal.notice(note);
    });
}
