import { isoDate } from '../base/dates.js';
import { describePause } from '../node/pause.js';
import { operation } from './operation.js';
import { flag, milliseconds } from './params.js';

/** Stops backups and their transfers, until `resume` or for a time. Those that are running leave a checkpoint first. */
export const pause = operation({
  callers: ['command', 'dashboard'],
  params: {
    forMs: milliseconds.optional(),
    /** Stop holding for others too. */
    all: flag,
  },
  async run(
    { node },
    { forMs, all = false },
  ): Promise<{ paused: true; until: string | null; all: boolean; message: string }> {
    const since = node.env.clock.now();
    const terms = { since, until: forMs === undefined ? undefined : since + forMs, all };
    // A stream cannot be read again. It goes on into the outbox, and waits when that is full.
    const stoppable = () => node.backups.all.filter(({ isStream }) => !isStream);
    await node.pause.begin(terms, (reason) => node.backups.stop(stoppable(), reason));
    return {
      paused: true,
      until: terms.until === undefined ? null : isoDate(terms.until),
      all,
      message: describePause(terms),
    };
  },
});
