// An owner with three holders at home and three elsewhere, and the fire that takes the house.
import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'vitest';
import { hashTree, noise, scratch, writeTree } from '../../test/support/scratch.js';
import { type Building, newTown, Resident } from './town.js';

/** `dibs finder serve` with a relay, as a process in this building. */
export async function finderIn(building: Building) {
  const operator = new Resident('finder', building);
  const anyPort = `${building.host}:0`;
  const { child, output, done } = operator.spawn([
    'finder',
    'serve',
    '--json',
    '--listen',
    anyPort,
    '--relay',
    anyPort,
  ]);
  await Promise.race([once(child.stdout, 'data'), done]);
  expect(output.stdout, output.stderr).toContain('"url"');
  return { operator, url: JSON.parse(output.stdout).url as string };
}

async function daemonIn(building: Building, name: string, listen = `${building.host}:0`): Promise<Resident> {
  return (await new Resident(name, building).init(listen)).start();
}

/**
 * The household, backed up and with its kit saved. The owner cannot be dialled.
 * @param relayAtHome Nor can cleo, the third friend, so the two meet at the relay of a finder in the owner's house.
 */
export async function household(context, { relayAtHome }: { relayAtHome: boolean }) {
  const newBuilding = await newTown(context);
  const kit = join(scratch(), 'kit.txt');
  const home = await newBuilding();
  const [owner, nas, desktop, laptop, ann, bob, cleo] = await Promise.all([
    daemonIn(home, 'owner', 'none'),
    ...['nas', 'desktop', 'laptop'].map((name) => daemonIn(home, name)),
    ...['ann', 'bob'].map(async (name) => daemonIn(await newBuilding(), name)),
    daemonIn(await newBuilding(), 'cleo', relayAtHome ? 'none' : undefined),
  ]);
  const finder = relayAtHome ? await finderIn(home) : undefined;
  await Promise.all([
    ...[nas, desktop, laptop].map((holder) => owner.join(holder, '1GB', '--site', 'here')),
    ...[ann, bob, ...(finder ? [] : [cleo])].map((holder) => owner.join(holder, '1GB')),
  ]);
  if (finder) {
    await cleo.json('offer', 'post', '--finder', finder.url, '--name', 'attic', '--min', '1GB', '--max', '1GB');
    await owner.json('offer', 'accept', 'attic', '--finder', finder.url, '--give', '1GB', '--get', '1GB');
  }
  const saveKit = () => owner.json('kit', '--out', kit);
  await saveKit();

  /** Changes the owner's files, and backs them up. Returns their hashes. */
  async function backUp(seed: string) {
    writeTree(owner.watched, { 'film.bin': noise(9_000_000), [`photos/${seed}.raw`]: noise(1_000_000, seed) });
    await owner.json('backup', '--wait');
    return hashTree(owner.watched);
  }
  // With two snapshots, a recovery that settled for the older one would be noticed.
  await backUp('first');
  const files = await backUp('second');

  /** Kills every process in the house, and deletes every folder. Returns a new machine in another building. */
  async function burn(): Promise<Resident> {
    const machines = [owner, nas, desktop, laptop, ...(finder ? [finder.operator] : [])];
    await Promise.all(machines.map((machine) => machine.destroy()));
    return new Resident('heir', await newBuilding());
  }
  return { owner, cleo, finderUrl: finder?.url, kit, files, newBuilding, saveKit, burn };
}

export type Household = Awaited<ReturnType<typeof household>>;
