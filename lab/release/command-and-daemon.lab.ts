// After an upgrade, the daemon of the old build runs on until it is restarted, and a script may still use an old
// install. So each story of the frozen surface must go the same way when the command and the daemon differ.
import { describe, test } from 'vitest';
import { RELEASES } from '../../test/release/support/frozen.js';
import { expectSurfaceKept } from '../../test/release/support/sections.js';
import { buildsOf, PAIRINGS } from './builds.js';

const STORIES_WITH_A_DAEMON = ['library', 'history', 'loss', 'jobs', 'peers', 'offers'];

// The stories are those of the newest release. An earlier one does not know all of their steps.
const pairings = PAIRINGS.filter(({ release }) => release === RELEASES.at(-1));

describe.for(pairings)('the command of $first, and the daemon of $second', (pairing) => {
  test.for(STORIES_WITH_A_DAEMON)('%s', async (section, context) => {
    const [command, daemon] = await buildsOf(context, pairing);
    // The finder is of the other build than the daemons, so that the story of offers mixes those two as well.
    await expectSurfaceKept(pairing.release, section, { command, daemon, finder: command });
  });
});
