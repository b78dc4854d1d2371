import { short, Violation } from './violation.js';

export const linesOf = (tree) => tree.split('\n').filter(Boolean);
export const pathsOf = (tree) => linesOf(tree).map((line) => line.split(' ')[0]);

/** What a checkpoint gives, or a recovery from one, may be any mix of versions, but each is one that the user saved. */
export function checkVersions({ sources }, id, tree) {
  const strange = linesOf(tree).find((line) => !sources.versions.has(line));
  if (strange) throw new Violation('exact', `checkpoint ${short(id)} has ${strange}, which was never saved`);
}

/** A checkpoint that a root names is whole in that root's catalog, says what it has, and lacks no file of the snapshot beneath. */
export async function checkCheckpointsOf(world, { seq, catalog }) {
  const { archive } = world.model;
  for (const checkpoint of catalog.checkpoints) {
    const fail = (problem) => new Violation('checkpoint', `${short(checkpoint.id)} in root ${seq} ${problem}`);
    const snapshots = [...catalog.snapshots.values()].sort((a, b) => a.seq - b.seq);
    const beneath = snapshots.at(-1);
    // The loss of a pack that the snapshot beneath needs is judged there.
    if (archive.hasPhantoms || beneath?.seq > checkpoint.seq) continue;
    const contents = await archive.contentsOf(checkpoint);
    if (!contents || [...contents.chunks].some((chunk) => !catalog.places.has(chunk)))
      throw fail('needs a chunk that the catalog does not have');
    checkVersions(world, checkpoint.id, contents.tree);
    const paths = pathsOf(contents.tree);
    if (paths.length !== checkpoint.files) throw fail(`counts ${checkpoint.files} files, and has ${paths.length}`);
    // The listings of a snapshot that is lost cannot be read, and so cannot be laid beneath anything.
    const kept = beneath && !world.model.wasFollowed(beneath.id) && (await archive.contentsOf(beneath));
    const missing = pathsOf(kept?.tree ?? '').find((path) => !paths.includes(path));
    if (missing && (await world.model.marginAtPeers(beneath.id)) >= 0)
      throw fail(`lacks ${missing} of the snapshot beneath it`);
    world.totals.checkpoints++;
  }
}
