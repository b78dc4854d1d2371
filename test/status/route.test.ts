// A direct session with another network needs network namespaces, so lab/fire/ has that case.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runningFinder } from '../support/finder.js';
import { readyUser, runningUser } from '../support/ready-user.js';
import { scratch } from '../support/scratch.js';

const routesIn = (peers) => Object.fromEntries(peers.map(({ name, route }) => [name, route]));

test('status and the list of peers say by which route each holder is connected', async () => {
  const usb = join(scratch(), 'usb');
  const { url } = await runningFinder('--relay', '127.0.0.1:0');
  const [owner, near, hidden] = await Promise.all([
    readyUser('owner', 'none'),
    runningUser('near'),
    runningUser('hidden', 'none'),
  ]);
  await owner.start();
  await owner.join(near);
  await owner.json('peer', 'add', '--folder', usb, '--name', 'usb');
  await hidden.json('offer', 'post', '--finder', url, '--min', '1GB', '--max', '1GB', '--name', 'attic');
  await owner.json('offer', 'accept', 'attic', '--finder', url, '--give', '1GB', '--get', '1GB');
  const listed = async () => routesIn(await owner.json('peer', 'list'));
  await expect.poll(listed).toEqual({ near: 'lan', usb: 'direct', hidden: 'relayed' });

  await near.kill();
  await expect.poll(listed).toEqual({ near: null, usb: 'direct', hidden: 'relayed' });
  expect(routesIn((await owner.json('status')).peers)).toEqual({ near: null, usb: 'direct', hidden: 'relayed' });
});
