// Strangers who find each other at a finder.
import { expect } from 'vitest';
import { serveFinder } from '../support/finder-caller.js';
import type { Actor, Stage } from '../support/stage.js';
import { fieldsOf } from '../support/surface.js';

/** Fills in the finder's form as a browser would, and returns the code that it gives. */
async function codeOfForm(url: string) {
  const body = new URLSearchParams({ name: 'by-form' });
  const answer = await fetch(`${url}/register`, { method: 'POST', body, redirect: 'manual' });
  return answer.headers.get('location').split('/').at(-1);
}

async function waitForRelay(actor: Actor) {
  await expect.poll(() => actor.json('finder', 'list')).toMatchObject([{ relay: 'connected' }]);
}

export async function offers(stage: Stage) {
  stage.scene = 'offers are posted';
  const finder = await serveFinder(stage.builds.finder);
  stage.note('dibs finder serve', fieldsOf(finder));
  const { url } = finder;
  const poster = await stage.actor('poster').initQuiet();
  const taker = await stage.actor('taker').initQuiet();
  await poster.start();
  await taker.start();

  await poster.record`finder register ${url}`;
  await waitForRelay(poster);
  await poster.record`finder list`;
  await poster.record`finder register ${url} --code ${await codeOfForm(url)} --yes`;
  await poster.record`offer post --finder ${url} --name attic --min 1MB --max 1GB --ratio 1 --lifetime 1d --contracts 2 --delete-delay 1d --region Lisbon --note Hello --contact me@example.org --talk any --listen any`;
  await poster.record`post_contract --url ${url} --contract_name cellar --min_quota 1m --max_quota 1g --quota_mult 1 --lifetime 3600 --talk any --listen any --host 127.0.0.1 --port ${poster.address.split(':')[1]}`;
  await poster.record`offer list`;
  await taker.record`offer list --finder ${url} --give 10MB --get 10MB --region Lisbon --sort space --limit 5`;

  stage.scene = 'an offer is accepted';
  await taker.record`offer accept attic --finder ${url} --give 1kB --get 1kB`;
  await taker.record`offer accept attic --finder ${url} --give 10MB --get 10MB --talk any --listen any`;
  await taker.record`offer auto --finder ${url} --give 10MB --get 10MB --peers 1`;
  await taker.record`offer auto --finder ${url} --give 10MB --get 10MB --peers 2 --region Oslo --wait 1s`;
  await taker.record`offer list --mine`;
  await poster.record`show_database --only posted_contracts`;
  await poster.record`offer withdraw attic --finder ${url}`;
  await poster.record`unpost_contract --contract_name by-form --url ${url}`;

  stage.scene = 'the poster is away';
  await poster.json('stop');
  const latecomer = await stage.actor('latecomer').initQuiet();
  await latecomer.start();
  await latecomer.record`propose_contract --url ${url} --contract_name cellar --local_quota 10m --remote_quota 10m --talk any --listen any --host 127.0.0.1`;
  await latecomer.record`show_database --only proposed_contracts`;
  await latecomer.record`offer withdraw cellar`;
  await latecomer.record`finder leave ${url} --yes`;
}
