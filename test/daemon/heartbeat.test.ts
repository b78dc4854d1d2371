import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { MINUTE } from '../../src/base/clock.js';
import { backedUp } from '../support/upkeep.js';

test('the heartbeat fails while the backup is unsafe, beats once it is not, and tells when it is refused', async () => {
  const calls = [];
  let answer = 200;
  const server = createServer((request, response) => {
    calls.push(`${request.method} ${request.url}`);
    response.writeHead(answer).end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { grid, owner } = await backedUp(1);
  await owner.set({ 'notify.heartbeat.url': `http://127.0.0.1:${server.address().port}/ping/secret/?x=1` });
  await owner.stop();
  await owner.start({ daemon: true });
  await expect.poll(() => calls).toEqual(['GET /ping/secret/fail?x=1']);

  await owner.call('kitSaved', { ways: (await owner.call('kit')).ways });
  grid.skip(16 * MINUTE);
  await expect.poll(() => calls.slice(1)).toEqual(['GET /ping/secret/?x=1']);

  answer = 404;
  grid.skip(16 * MINUTE);
  const told = async () => (await owner.call('status')).attention.find(({ about }) => about === 'heartbeat')?.message;
  await expect.poll(told).toMatch(/status 404/);
  expect(await told()).not.toContain('secret');
});
