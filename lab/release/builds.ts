// What the tests of this part share: the built releases, and users who run one build or another.
import type { TestContext } from 'vitest';
import { type Release, RELEASES } from '../../test/release/support/frozen.js';
import { allOf, CURRENT, Stage } from '../../test/release/support/stage.js';
import { needTools } from '../../test/support/tools.js';
import { BUILD_TOOLS, buildRelease } from '../support/release-build.js';

/** The top folder of the built release. It skips the test where a tool for the build is missing. */
export function builtRelease(context: TestContext, { commit }: Release): Promise<string> {
  needTools(context, ...BUILD_TOOLS);
  return buildRelease(commit);
}

/** Two builds that meet. Each test of a pairing gives them different roles. */
export interface Pairing {
  first: string;
  second: string;
  release: Release;
}

/** Each release with the current build, in both orders. */
export const PAIRINGS: Pairing[] = RELEASES.flatMap((release) => [
  { first: release.name, second: 'current', release },
  { first: 'current', second: release.name, release },
]);

/** The top folders of a pairing's builds, in its order. */
export async function buildsOf(context: TestContext, { first, release }: Pairing) {
  const released = await builtRelease(context, release);
  return first === release.name ? [released, CURRENT] : [CURRENT, released];
}

/** A user who has one build, in a temporary folder of their own. */
export const userOf = (build: string, name: string) => new Stage(allOf(build)).actor(name);

/** Such a user, with a node whose daemon runs and backs up only when it is told to. */
export async function runningUserOf(build: string, name: string, listen = '127.0.0.1:0') {
  const user = await userOf(build, name).initQuiet(listen);
  return user.start();
}
