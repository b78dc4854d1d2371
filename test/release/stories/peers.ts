// Two nodes that trade space, by the commands of today and by those of the original DIBS.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { freePort } from '../../support/gnupg-user.js';
import { noise, writeTree } from '../../support/scratch.js';
import { metricsIn } from '../support/metrics.js';
import type { Actor, Stage } from '../support/stage.js';

async function noteMetrics(stage: Stage, ann: Actor) {
  const address = `127.0.0.1:${await freePort()}`;
  await ann.json('config', 'set', 'metrics.listen', address);
  const scrape = async () => (await fetch(`http://${address}/metrics`, { headers: { connection: 'close' } })).text();
  await expect.poll(scrape).toContain('# TYPE');
  stage.note('GET /metrics', metricsIn(await scrape()));
}

async function classicFiles(stage: Stage, ann: Actor) {
  stage.scene = 'the classic commands';
  const thesis = join(writeTree(stage.folder, { 'thesis.tex': 'Once upon a time' }), 'thesis.tex');
  await ann.record`store --name ${thesis}`;
  await ann.record`store --name ${thesis} --as draft`;
  await ann.record`auto_check`;
  await ann.record`probe`;
  await ann.record`probe --file draft`;
  await ann.record`recover_file --file draft --yes`;
  fs.writeFileSync(join(ann.dir, 'recovery/draft'), 'edited');
  await ann.record`recover_all`;
  await ann.record`recover_all --yes`;
  await ann.record`poll_passives`;
  await ann.record`send_message`;
  await ann.record`process_message`;
  await ann.record`show_database`;
  await ann.record`unstore_file --file a.bin --force --yes`;
  writeTree(ann.held, { 'stray/file': 'x' });
  await ann.record`cleanup`;
}

async function keyFileOf(stage: Stage, actor: Actor) {
  const { publicKey } = await actor.json('peer', 'key');
  fs.writeFileSync(stage.path(`${actor.name}.asc`), publicKey);
  return stage.path(`${actor.name}.asc`);
}

/** Carol's daemon never runs, so what the others say of her does not depend on who dials first. */
async function byHand(stage: Stage, ann: Actor) {
  stage.scene = 'a peer that never answers is added by hand';
  const carol = await stage.actor('carol').init('none');
  const key = await keyFileOf(stage, carol);
  const port = await freePort();
  await ann.record`peer add --key ${key} --name carol --address ${`127.0.0.1:${port}`} --give 1GB --mode passive --our-mode active`;
  await ann.record`peer edit carol --passive`;
  await ann.record`peer remove carol --yes`;
  await ann.record`add_peer --peer carol --key ${key} --email carol@example.org --comment trade --local_quota 1g --remote_quota 1g --talk active --listen active --host 127.0.0.1 --port ${port}`;
  await ann.record`edit_peer --peer carol --key ${key} --email c@example.org --comment new --local_quota 2g --remote_quota 2g --talk active --listen passive --host 127.0.0.1 --port ${port}`;
  await ann.record`show_database --only peers`;
  await ann.record`poll_passives`;
  await ann.record`delete_peer --peer carol --yes`;
}

export async function peers(stage: Stage) {
  const ann = await stage.actor('ann').initQuiet();
  const bob = await stage.actor('bob').initQuiet();
  await ann.start();
  await bob.start();
  await byHand(stage, ann);

  stage.scene = 'two friends meet';
  const { code } = await bob.record`invite --give 1GB --get 1GB --expires 1h`;
  await ann.record`join ${code} --name bob --address ${bob.address} --passive`;
  await ann.record`join not-a-code`;
  await ann.record`peer key`;
  await ann.record`send_hello --host 127.0.0.1 --port ${bob.address.split(':')[1]}`;

  stage.scene = 'each holds for the other';
  writeTree(ann.watched, { 'a.bin': noise(2_000_000), 'b.txt': 'b' });
  await ann.record`backup --wait`;
  await ann.record`audit`;
  await ann.record`peer edit bob --name bob --give 2GB --mode active --our-mode passive --delete-delay 1d --comment friend --address ${bob.address}`;
  await ann.record`peer`;
  await ann.record`peer list`;
  await noteMetrics(stage, ann);
  await classicFiles(stage, ann);

  stage.scene = 'they part';
  await ann.record`delete_peer --peer bob`;
  await ann.record`clear --yes`;
  await bob.record`forget --peer ann --yes`;
}
