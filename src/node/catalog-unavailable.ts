import { DibsError } from '../base/errors.js';
import { listed } from '../base/text.js';
import { restartFinderAdvice } from '../finder/client/dead-finders.js';

/** Part of the catalog could not be fetched. The rest has been, and can be read. */
export class CatalogIncomplete extends DibsError {
  /** @param problem The message without its advice, for a caller that knows better what to do. */
  constructor(
    readonly problem: string,
    advice: string,
  ) {
    super(problem + advice);
  }
}

/** That part is at holders that do not answer. */
export class CatalogUnavailable extends CatalogIncomplete {
  constructor(
    readonly needs: string[],
    deadFinders: string[] = [],
  ) {
    const problem = `Too few holders answer to fetch the whole catalog. More of these are needed: ${listed(needs)}.`;
    const advice =
      deadFinders.length > 0
        ? restartFinderAdvice(deadFinders)
        : 'Bring them online and run this again; it carries on where it stopped.';
    super(problem, `\n${advice}`);
  }
}
