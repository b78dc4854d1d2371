import { mkdir } from 'node:fs/promises';
import { Level } from 'level';
import { codeOf, DibsError, reasonOf } from '../../base/errors.js';
import { checkVersion, FORMAT_VERSION } from '../../base/records.js';
import type { Draft } from '../messages.js';
import type { Signed } from '../statements.js';

/**
 * A key's state under one URL of this finder. It is kept after the key leaves, because without the last `seq` its old
 * statements could be replayed.
 */
export interface Account {
  finder: string;
  seq: number;
  registered: boolean;
}

export interface Rows {
  /** By fingerprint. `seats` are the key's accounts, with the one that was used last at the end. */
  key: { seats: Account[] };
  /** By fingerprint and the account's URL, with a space between. */
  node: Signed;
  /** By id. */
  offer: Signed & { seen: number };
  /** By code. */
  draft: Draft;
}
type Table = keyof Rows;

/** Without a row, it deletes. */
export type Change = { [T in Table]: [table: T, id: string, row?: Rows[T]] }[Table];

/** A finder's Level database. Unlike a node's it is no cache: every change is synced, and damage is never discarded. */
export class FinderStore {
  private constructor(private readonly level: Level<string, unknown>) {}

  static async open(folder: string): Promise<FinderStore> {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const level = new Level<string, unknown>(folder, { valueEncoding: 'json' });
    await level.open().catch(({ cause }: Error) => {
      const reason = codeOf(cause) === 'LEVEL_LOCKED' ? 'another finder is using it' : reasonOf(cause);
      throw new DibsError(`Cannot open the finder's store in ${folder}: ${reason}.`, { cause });
    });
    try {
      const version = await level.get('version');
      if (version === undefined) await level.put('version', FORMAT_VERSION, { sync: true });
      else checkVersion(version, `The finder's store in ${folder}`);
    } catch (error) {
      await level.close();
      throw error;
    }
    return new FinderStore(level);
  }

  get<T extends Table>(table: T, id: string): Promise<Rows[T] | undefined> {
    return this.level.get(`${table}/${id}`) as Promise<Rows[T] | undefined>;
  }

  getMany<T extends Table>(table: T, ids: string[]): Promise<(Rows[T] | undefined)[]> {
    return this.level.getMany(ids.map((id) => `${table}/${id}`)) as Promise<(Rows[T] | undefined)[]>;
  }

  async *all<T extends Table>(table: T): AsyncGenerator<[id: string, row: Rows[T]]> {
    for await (const [key, row] of this.level.iterator({ gt: `${table}/`, lt: `${table}0` }))
      yield [key.slice(table.length + 1), row as Rows[T]];
  }

  /** All or nothing, and durable on return. */
  write(changes: Change[]): Promise<void> {
    const operations = changes.map(([table, id, value]) =>
      value ? { type: 'put' as const, key: `${table}/${id}`, value } : { type: 'del' as const, key: `${table}/${id}` },
    );
    return this.level.batch<string, unknown>(operations, { sync: true });
  }

  close(): Promise<void> {
    return this.level.close();
  }
}
