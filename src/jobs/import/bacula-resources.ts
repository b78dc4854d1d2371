import { UsageError } from '../../base/errors.js';
import type { Ledger } from './bacula-ledger.js';
import { type Directive, keyOf } from './bacula-syntax.js';
import { BACULA_LIMITS } from './bacula-tokens.js';
import { placeText } from './left-out.js';

/** A job as config.toml has it. */
export type JobTable = Record<string, string | number | boolean | (string | string[])[] | undefined>;

export const allIn = (block: Directive | undefined, ...keys: string[]): Directive[] =>
  block?.body?.filter(({ key }) => keys.includes(key)) ?? [];

/** The last directive of that key in a block. It uses an index, because thousands of jobs may ask one large JobDefs. */
export function oneIn(block: Directive | undefined, key: string): Directive | undefined {
  if (!block) return undefined;
  block.lastByKey ??= new Map(block.body?.map((each) => [each.key, each]));
  return block.lastByKey.get(key);
}

export const nameOf = (resource: Directive | undefined): string | undefined => oneIn(resource, 'name')?.value;

/** The resources of a config, by kind and name. */
export class Resources {
  readonly #byName: Map<string, Directive>;
  readonly #byLooseName: Map<string, Directive>;

  constructor(
    readonly all: Directive[],
    private readonly ledger: Ledger,
  ) {
    const kindOf = ({ key }: Directive): string => (key === 'filedaemon' ? 'client' : key);
    const firstBy = (spell: (name: string) => string): Map<string, Directive> =>
      new Map(all.toReversed().map((each) => [`${kindOf(each)} ${spell(nameOf(each) ?? '')}`, each]));
    this.#byName = firstBy(String);
    this.#byLooseName = firstBy(keyOf);
  }

  /** Finds a resource by its exact name, or failing that, by its name without regard to case and spaces. */
  find(kind: string, name: string | undefined): Directive | undefined {
    if (name === undefined) return undefined;
    return this.#byName.get(`${kind} ${name}`) ?? this.#byLooseName.get(`${kind} ${keyOf(name)}`);
  }

  /**
   * Finds the resource that a directive names, and marks both as imported. If there is none, the user is told to act.
   */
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
      if (lineage.size > 1 + BACULA_LIMITS.nesting)
        throw new UsageError(`${placeText(job)}: its JobDefs go more than ${BACULA_LIMITS.nesting} deep.`);
    }
    return [...lineage];
  }
}

/** The directive that counts for a job: its own, or else that of the nearest JobDefs. */
export const inherited = (lineage: Directive[], key: string): Directive | undefined =>
  lineage.map((each) => oneIn(each, key)).find(Boolean);
