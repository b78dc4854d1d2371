// What dibs says before a fire is compared with what a recovery brings back after it.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hashTree, scratch } from '../../test/support/scratch.js';
import { finderIn, type Household, household } from './household.js';

const SELDOM = { interval: 500 };

/** The exit code of `status --check`, with the status. */
async function check({ owner }: Household) {
  const { code, stdout } = await owner.run('status', '--check', '--json');
  return { code, ...JSON.parse(stdout) };
}

const drill = ({ owner, kit }: Household) => owner.run('drill', '--kit', kit, '--all', '--without', 'here');

/** Any three of the six holders have the files, so the shards are never what a fire leaves too few of. */
async function expectCodedForFire({ owner }: Household) {
  const { packs } = await owner.json('inspect');
  const codes = packs.filter(({ kind }) => kind === 'data').map(({ k, m }) => `${k}+${m}`);
  expect(new Set(codes)).toEqual(new Set(['3+3']));
}

async function expectRelayBlamed(house: Household) {
  await expect
    .poll(() => check(house), SELDOM)
    .toMatchObject({
      code: 3,
      protection: 'protected',
      survivesFire: false,
      verdict: {
        level: 'at-risk',
        headline: expect.stringMatching(/After a fire here.*a relay that is in it/),
        // The finder has the owner's own address, so the loss of the machine alone would put cleo out of reach too.
        reasons: ['fire', 'kit'].map((code) => ({ code, mend: expect.stringContaining('dibs finder register URL') })),
      },
    });
}

/** The verdict and the drill promise that a fire is survived, and one recovery keeps that promise. */
async function expectSurvives(house: Household) {
  await expect.poll(() => check(house), SELDOM).toMatchObject({ code: 0, verdict: { level: 'safe' } });
  expect(await drill(house)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/3 the same[^]*The drill passed without here/),
  });
  const [heir, to] = [await house.burn(), scratch()];
  const { code, stdout } = await heir.run('recover', '--kit', house.kit, '--to', to, '--json');
  expect(hashTree(join(to, 'autoBackup'))).toEqual(house.files);
  // The three burnt holders were enough for a snapshot of their own, and a recovery cannot know that they had none.
  const { mayHaveNewer, failedCount } = JSON.parse(stdout);
  expect([code, failedCount, mayHaveNewer.sort()]).toEqual([3, 0, ['desktop', 'laptop', 'nas']]);
}

test('a relay at home is known to be a risk, and the advice after the fire brings back every byte', async (context) => {
  const house = await household(context, { relayAtHome: true });
  const { owner, cleo, kit, finderUrl } = house;
  const peers = await owner.json('peer', 'list');
  expect(Object.fromEntries(peers.map(({ name, route }) => [name, route]))).toEqual({
    ...{ nas: 'lan', desktop: 'lan', laptop: 'lan' },
    ...{ ann: 'direct', bob: 'direct', cleo: 'relayed' },
  });
  await expectCodedForFire(house);
  await expectRelayBlamed(house);
  const drilled = await drill(house);
  expect(drilled).toMatchObject({ code: 1, stdout: expect.stringContaining('The drill failed without here') });
  expect(drilled.stdout).toContain(`The finder ${finderUrl}, or its relay, would burn too, so cleo may well be online`);
  expect(drilled.stdout).not.toContain('Bring');

  const [heir, to] = [await house.burn(), scratch()];
  const first = await heir.run('recover', '--kit', kit, '--to', to);
  expect([first.code, hashTree(to)]).toEqual([1, {}]);
  expect(first.stdout).toContain(`The finder ${finderUrl}, or its relay, does not answer`);
  expect(first.stdout).toContain('--finder URL');
  expect(first.stdout + first.stderr).not.toMatch(/Bring|Waiting|Gone for good/);

  const { url } = await finderIn(await house.newBuilding());
  await cleo.json('finder', 'register', url);
  const second = await heir.run('recover', '--kit', kit, '--to', to, '--finder', url);
  expect(second).toMatchObject({ code: 3, stdout: expect.stringContaining('Restored 3 files') });
  expect(hashTree(join(to, 'autoBackup'))).toEqual(house.files);
});

test('a relay elsewhere makes it safe, but only once the friend uses it too', async (context) => {
  const house = await household(context, { relayAtHome: true });
  const { url } = await finderIn(await house.newBuilding());
  await house.owner.json('finder', 'register', url);
  await house.saveKit();
  await expectRelayBlamed(house);
  expect(await drill(house)).toMatchObject({ code: 1 });

  await house.cleo.json('finder', 'register', url);
  await expectSurvives(house);
});

test('three friends who can be dialled need no relay', async (context) => {
  const house = await household(context, { relayAtHome: false });
  await expectCodedForFire(house);
  await expectSurvives(house);
});
