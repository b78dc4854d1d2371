// A finder counts only for what it has shown. Each claim is tried: what may go is destroyed, and the kit must do the rest.
import { expect, test, vi } from 'vitest';
import { reverseProxy, testFinder } from '../support/finder.js';
import { TestGrid } from '../support/grid.js';
import { hashTree } from '../support/scratch.js';
import { FILES, recoveredFiles, repairRound, saveKit, switchOff } from '../support/upkeep.js';

const HOME = '127.0.0.1';
const ELSEWHERE = '127.0.0.2';

// Every finder here is on loopback, so one loopback address stands for another building. lab/fire/ has real ones.
vi.mock('../../src/peer/nearby.js', async (original) => {
  const isHome = (host) => host !== '127.0.0.2';
  return { ...(await original<object>()), isNearby: isHome, isThisMachine: () => false };
});

const GB = 1e9;
const settings = { poll_interval: '300ms' };

const register = (machine, { url }) => machine.call('finderRegister', { url });

/** An owner whose only holder cannot be dialled, and meets it at this finder's relay. */
async function relayedBy(finder, holderOptions = { listen: 'none', settings: {} }) {
  const grid = new TestGrid();
  const owner = await grid.add('owner', { listen: 'none', settings });
  const friend = await grid.add('friend', { ...holderOptions, settings: { ...settings, ...holderOptions.settings } });
  await friend.call('offerPost', { finder: finder.url, name: 'attic', minBytes: GB, maxBytes: GB });
  await owner.call('offerAccept', { finder: finder.url, name: 'attic', giveBytes: GB, getBytes: GB });
  const original = hashTree(owner.write(FILES));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  return { grid, owner, friend, original };
}

const survivesFire = async (owner) => (await owner.call('status')).survivesFire;

/** What the kit brings back once the owner, and these machines and finders, have stopped. Nothing, if it fails. */
async function afterLosing({ grid, owner }, kit, ...gone) {
  for (const each of [owner, ...gone]) await each.stop();
  return recoveredFiles(grid, kit, { waitMs: 0, listen: 'none' }).catch((error) => {
    expect(error.message).toContain('No holder with this backup answers');
    return {};
  });
}

test('a finder elsewhere is no way to a peer that uses only the one at home', async () => {
  const [atHome, elsewhere] = [await testFinder({ relay: true }), await testFinder({ relay: true, host: ELSEWHERE })];
  const made = await relayedBy(atHome);
  const { owner, friend } = made;
  await register(owner, elsewhere);
  const kit = await saveKit(owner);
  expect(await owner.call('status')).toMatchObject({ survivesFire: false, verdict: { level: 'at-risk' } });
  expect(await afterLosing(made, kit, atHome)).toEqual({});

  await atHome.restart();
  await owner.start();
  await register(friend, elsewhere);
  await expect.poll(() => survivesFire(owner)).toBe(true);
  expect(await afterLosing(made, kit, atHome)).toEqual(made.original);
});

test('a peer that leaves the finder elsewhere stops counting, though its session goes on', async () => {
  const [atHome, elsewhere] = [await testFinder({ relay: true }), await testFinder({ relay: true, host: ELSEWHERE })];
  const made = await relayedBy(atHome);
  for (const machine of [made.owner, made.friend]) await register(machine, elsewhere);
  const kit = await saveKit(made.owner);
  await expect.poll(() => survivesFire(made.owner)).toBe(true);
  await made.friend.call('finderLeave', { url: elsewhere.url });
  await expect.poll(() => survivesFire(made.owner)).toBe(false);
  expect(await afterLosing(made, kit, atHome)).toEqual({});
});

test('a peer that calls this building counts once it is at the relay elsewhere', async () => {
  const [finder, grid] = [await testFinder({ relay: true, host: ELSEWHERE }), new TestGrid()];
  const owner = await grid.add('owner', { settings });
  const [caller] = await grid.addHolders(owner, 1, { listen: 'none', settings });
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  await register(owner, finder);
  const kit = await saveKit(owner);
  expect(await survivesFire(owner)).toBe(false);
  await register(caller, finder);
  await expect.poll(() => survivesFire(owner)).toBe(true);
  expect(await owner.call('peerList')).toMatchObject([{ relayed: false }]);
  expect(await afterLosing({ grid, owner }, kit)).toEqual(original);
});

test('a recovery waits at the relay for a peer that it may not call', async () => {
  const finder = await testFinder({ host: ELSEWHERE, relay: true });
  const { grid, owner, original } = await relayedBy(finder);
  await owner.call('peerEdit', { peer: 'friend', mode: 'passive' });
  const kit = await saveKit(owner);
  await expect.poll(() => survivesFire(owner)).toBe(true);
  await owner.destroy();
  expect(await recoveredFiles(grid, kit, { listen: 'none' })).toEqual(original);
});

test('a finder without a relay is no way to a peer that cannot be dialled', async () => {
  const [finder, grid] = [await testFinder({ host: ELSEWHERE }), new TestGrid()];
  const owner = await grid.add('owner', { settings });
  const [caller] = await grid.addHolders(owner, 1, { listen: 'none', settings });
  owner.write(FILES);
  await owner.call('backup');
  for (const machine of [owner, caller]) await register(machine, finder);
  const kit = await saveKit(owner);
  expect(await survivesFire(owner)).toBe(false);
  expect(await afterLosing({ grid, owner }, kit)).toEqual({});
});

test('a relay at home does not outlast the fire because its finder is elsewhere', async () => {
  const [proxy, relay] = [await reverseProxy(ELSEWHERE), await testFinder({ relay: true })];
  proxy.to = relay.listen;
  proxy.alter = (_path, text) => text.replace('"relay":{', `"relay":{"host":"${HOME}",`);
  const made = await relayedBy(proxy);
  const kit = await saveKit(made.owner);
  expect(await made.owner.call('status')).toMatchObject({ survivesFire: false, verdict: { level: 'at-risk' } });
  expect(await afterLosing(made, kit, relay)).toEqual({});
});

test('what a relay has shown is remembered while the peer is off, and so is its failure', async () => {
  const finder = await testFinder({ relay: true, host: ELSEWHERE });
  const made = await relayedBy(finder);
  const { owner, friend } = made;
  const kit = await saveKit(owner);
  expect(await survivesFire(owner)).toBe(true);
  await switchOff(owner, friend);
  await owner.stop();
  await owner.start();
  expect(await survivesFire(owner)).toBe(true);

  await finder.stop();
  await expect.poll(() => owner.node.state.value.finders[finder.url].isFailing).toBe(true);
  await owner.stop();
  await owner.start();
  expect(await owner.call('status')).toMatchObject({ survivesFire: false, verdict: { level: 'at-risk' } });

  await finder.restart();
  await friend.start();
  await register(friend, finder);
  await expect.poll(() => survivesFire(owner)).toBe(true);
  expect(await afterLosing(made, kit)).toEqual(made.original);
});

test("a relayed peer's address does not begin to count when the peer is off", async () => {
  const finder = await testFinder({ relay: true });
  const made = await relayedBy(finder, { listen: '127.0.0.1:8001', settings: { announce: '127.0.0.1:8002' } });
  const { owner, friend } = made;
  const kit = await saveKit(owner);
  expect(await survivesFire(owner)).toBe(false);
  await switchOff(owner, friend);
  await owner.stop();
  await owner.start();
  expect(await survivesFire(owner)).toBe(false);
  await friend.start();
  expect(await afterLosing(made, kit, finder)).toEqual({});
});

test('a finder names only the holders in the list that it has acknowledged', async () => {
  const [finder, grid] = [await testFinder({ host: ELSEWHERE }), new TestGrid()];
  const owner = await grid.add('owner', { settings });
  const [first] = await grid.addHolders(owner, 1);
  const made = { grid, owner, original: hashTree(owner.write(FILES)) };
  await owner.call('backup');
  await register(owner, finder);
  const kit = await saveKit(owner);
  await finder.stop();
  await grid.addHolders(owner, 2);
  await repairRound(owner);
  expect(await owner.call('status')).toMatchObject({
    canLose: 2,
    summary: expect.stringContaining('but not of a holder too'),
  });
  await owner.stop();
  await finder.restart();
  expect(await afterLosing(made, kit, first)).toEqual({});

  await first.start();
  await owner.start();
  await expect.poll(async () => (await owner.call('status')).summary).toContain('any 2 holders');
  expect(await afterLosing(made, kit, first)).toEqual(made.original);
});

test('a finder that has never answered is no way at all', async () => {
  const [finder, grid] = [await testFinder({ host: ELSEWHERE }), new TestGrid()];
  await finder.stop();
  const owner = await grid.add('owner', { settings: { ...settings, finders: [finder.url] } });
  const kit = await saveKit(owner);
  await grid.addHolders(owner, 1);
  owner.write(FILES);
  expect((await owner.call('backup')).verdict).toMatchObject({ level: 'unsafe', reasons: [{ code: 'kit' }, {}] });
  await owner.destroy();
  await finder.restart();
  await expect(recoveredFiles(grid, kit, { waitMs: 0, listen: 'none' })).rejects.toThrow('There is no peer to ask');
});
