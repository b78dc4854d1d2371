import type { JsonPath } from '../base/raw-path.js';
import { listed, plural, shellWord } from '../base/text.js';
import type { Peer } from '../peer/contracts/contracts.js';
import type { LinkJson } from './put-back.js';
import { howToReach } from './reach-advice.js';
import type { SilenceJson } from './silence.js';

interface Facts extends SilenceJson {
  needs: string[];
  restored: number;
  paused: boolean;
  keptNode: boolean;
  watchedFolder: string;
  damagedSnapshots: string[];
  keptCount: number;
  links: LinkJson[];
  inPlace?: JsonPath[];
}

/** Running the recovery again, if more holders would bring back more. */
function* fetchTheRest(facts: Facts, peers: readonly Peer[]): Generator<string> {
  const { mayHaveNewer, needs, deadFinders, paused, restored } = facts;
  const wanted = [...new Set([...needs, ...mayHaveNewer])];
  if (wanted.length === 0) return;
  const reach = howToReach(wanted, peers, deadFinders);
  // Once the node has backed up on top of an old state, that state is the newest, and buries the other.
  const when = paused ? ', before "dibs resume"' : '';
  // A recovery overwrites no file, so the old versions would keep the newer ones out.
  const how =
    mayHaveNewer.length > 0 && restored > 0
      ? ', into an empty folder, as it overwrites no file.'
      : '; it carries on where it stopped.';
  // After a fire the silent holders are ashes, and this step must not seem to stand in the way of the others.
  const unless = needs.length === 0 ? ' Skip this step if those holders are gone for good.' : '';
  yield `${reach} Then run this again${when}${how}${unless}`;
}

/** Making the node work by itself again. */
function* putBackToWork(facts: Facts): Generator<string> {
  const { keptNode, paused, watchedFolder, silent, damagedSnapshots } = facts;
  const { inPlace, keptCount, links } = facts;
  if (inPlace && keptCount > 0)
    yield 'To have the stored files take the place of those that were here: dibs restore --in-place --replace always';
  if (!keptNode && !inPlace)
    yield `Move your files into place (the watched folder is ${watchedFolder}), or run this again with --in-place.`;
  const unlinked = links.flatMap(({ path, made }) => (made ? [] : shellWord(path)));
  if (!keptNode && unlinked.length > 0)
    yield `Once they are in place, link them as before: dibs add ${unlinked.join(' ')}`;
  yield paused ? 'End the pause of automatic backup: dibs start && dibs resume' : 'Start the daemon: dibs start';
  if (silent.length > 0)
    yield `If ${listed(silent)} ${silent.length > 1 ? 'are' : 'is'} gone for good: dibs peer remove NAME; dibs repair`;
  if (damagedSnapshots.length > 0)
    yield `${plural(damagedSnapshots.length, 'snapshot')} cannot be restored whole. See which files: dibs status`;
  if (keptNode) return;
  yield 'Have the daemon start with this machine: dibs service install';
  yield 'If its address or its holders have changed, save a new kit: dibs kit --out FILE';
}

/** All that the user has yet to do after a recovery, in order. */
export function nextSteps(facts: Facts, peers: readonly Peer[], filesOnly: boolean): string[] {
  return [...fetchTheRest(facts, peers), ...(filesOnly ? [] : putBackToWork(facts))];
}
