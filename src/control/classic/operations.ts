import { exchange, forget, holdings, tidyHeld } from './holdings.js';
import { probeFile, recoverFiles, recoveryState, storedFiles } from './read-files.js';
import { storeAs, unstore } from './write-files.js';

/** What the commands of the original DIBS need besides the calls of dibs's own. */
export const CLASSIC_CALLS = {
  ...{ holdings, forget, tidyHeld, exchange },
  ...{ storedFiles, recoverFiles, recoveryState, probeFile, storeAs, unstore },
};
