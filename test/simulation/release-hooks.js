// Has the simulation run release 0.1.0, whose build is at DIBS_SIMULATED_RELEASE, in place of this checkout's.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';

const dist = join(process.env.DIBS_SIMULATED_RELEASE, 'dist');
const urlOf = (path) => pathToFileURL(join(dist, path)).href;
const moduleOf = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

/** What the release has under another name, or does not do. */
const STAND_INS = {
  'ticker.js': moduleOf(`export { Pulse as Ticker } from '${urlOf('daemon/pulse.js')}';`),
  'address-check.js': moduleOf('export async function checkAddresses() {}'),
};

/** The release keeps no running counts, and knows no digests. */
const NO_RECOUNT = moduleOf('export function checkRunningCounts() {} export function digestsExpectedBy() {}');

const files = readdirSync(dist, { recursive: true }).filter((path) => !path.startsWith('cli/'));

/** The release has the same files in other folders. */
export function resolve(specifier, context, next) {
  if (specifier === './recount.ts') return next(NO_RECOUNT, context);
  const [, path] = /^\.\.\/\.\.\/dist\/(.*)$/.exec(specifier) ?? [];
  if (!path) return next(specifier, context);
  const name = basename(path);
  const moved =
    [path, `daemon/${name}`].find((each) => files.includes(each)) ?? files.find((each) => basename(each) === name);
  return next(STAND_INS[name] ?? urlOf(moved), context);
}
