import { groupBy } from '../../base/collections.js';
import type { Ledger } from './bacula-ledger.js';
import { type Directive, keyOf } from './bacula-syntax.js';

/** A job as config.toml has it. */
export type JobTable = Record<string, string | number | boolean | (string | string[])[] | undefined>;

export const allIn = (block: Directive | undefined, ...keys: string[]): Directive[] =>
  block?.body?.filter(({ key }) => keys.includes(key)) ?? [];

export const oneIn = (block: Directive | undefined, key: string): Directive | undefined => allIn(block, key).at(-1);

export const nameOf = (resource: Directive | undefined): string | undefined => oneIn(resource, 'name')?.value;

/** The resources of a config, by kind and name. */
export class Resources {
  readonly #byName: Map<string, Directive[]>;

  constructor(
    readonly all: Directive[],
    private readonly ledger: Ledger,
  ) {
    const kindOf = ({ key }: Directive): string => (key === 'filedaemon' ? 'client' : key);
    this.#byName = groupBy(all, (each) => `${kindOf(each)} ${keyOf(nameOf(each) ?? '')}`);
  }

  /** Case and spaces count only between names that differ in nothing else. */
  find(kind: string, name: string | undefined): Directive | undefined {
    const alike = name === undefined ? [] : (this.#byName.get(`${kind} ${keyOf(name)}`) ?? []);
    return alike.find((each) => nameOf(each) === name) ?? alike[0];
  }

  /** Takes a reference, and the name of what it leads to. One that leads nowhere matters. */
  follow(reference: Directive | undefined, kind: string): Directive | undefined {
    const found = this.find(kind, reference?.value);
    if (found) this.ledger.take(reference, oneIn(found, 'name'));
    else if (reference) this.ledger.lose(reference, `the config has no ${reference.keyword} of that name`);
    return found;
  }

  /** A job, then its JobDefs, then theirs. */
  lineage(job: Directive): Directive[] {
    const lineage = new Set([job]);
    for (const each of lineage) {
      const defaults = this.find('jobdefs', oneIn(each, 'jobdefs')?.value);
      if (defaults) lineage.add(defaults);
    }
    return [...lineage];
  }
}

/** The directive that counts for a job: its own, or else that of the nearest JobDefs. */
export const inherited = (lineage: Directive[], key: string): Directive | undefined =>
  lineage.map((each) => oneIn(each, key)).find(Boolean);
