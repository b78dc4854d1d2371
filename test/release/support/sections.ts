// The sections of the public surface, and how each is gathered from a build. Each has a frozen file of the same name.
import { expect } from 'vitest';
import { demo } from '../stories/demo.js';
import { finderRoutes } from '../stories/finder-routes.js';
import { history } from '../stories/history.js';
import { jobs } from '../stories/jobs.js';
import { library } from '../stories/library.js';
import { loss } from '../stories/loss.js';
import { offers } from '../stories/offers.js';
import { peers } from '../stories/peers.js';
import { setUp } from '../stories/set-up.js';
import { frozenSurface, type Release } from './frozen.js';
import { programOf, surfaceOfCommand } from './read-commands.js';
import { readSettings } from './read-settings.js';
import { type Builds, Stage } from './stage.js';
import { breakingChanges, type Surface } from './surface.js';

/** It writes what it finds into the stage's surface. `earlier` says what to ask about where a build cannot list it. */
type Gatherer = (stage: Stage, earlier: Surface) => Promise<void>;

const GATHERERS: Record<string, Gatherer> = {
  async commands(stage, earlier) {
    Object.assign(stage.surface, surfaceOfCommand(await programOf(stage.builds.command), earlier));
  },
  async settings(stage, earlier) {
    Object.assign(stage.surface, await readSettings(stage, earlier));
  },
  library,
  'set-up': setUp,
  history,
  loss,
  jobs,
  peers,
  offers,
  'finder-routes': finderRoutes,
  demo,
};

export const SECTIONS = Object.keys(GATHERERS);

/** Call it within a test, whose end stops the processes. `said` has the errors that the commands printed. */
export async function gather(section: string, builds: Builds, earlier: Surface = {}) {
  const stage = new Stage(builds);
  const said = () => stage.errors.map((error) => `Failed, perhaps on purpose: ${error}\n`).join('');
  try {
    await GATHERERS[section](stage, earlier);
  } catch (cause) {
    throw new Error(`"${section}" broke off in the scene "${stage.scene}": ${cause.message}\n${said()}`, { cause });
  }
  return { surface: stage.surface, said: said() };
}

/** Fails the test unless `builds` still give all that `release` gave in that section. */
export async function expectSurfaceKept(release: Release, section: string, builds: Builds) {
  const frozen = frozenSurface(release, section);
  const { surface, said } = await gather(section, builds, frozen);
  const changes = breakingChanges(frozen, surface);
  // The changes are part of the message, because a long list is cut short where it is compared.
  expect(changes, `This would break users of ${release.name}:\n${changes.join('\n')}\n\n${said}`).toEqual([]);
}
