import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test, vi } from 'vitest';
import { exchange } from '../../support/dashboard.js';
import { gridOf } from '../../support/grid.js';

test('metrics are served only when asked for, and say what status says', async () => {
  const { owner } = await gridOf(2, { owner: { daemon: true, settings: { 'watch.quiet': '1h' } } });
  owner.write({ a: 'a' });
  await owner.call('backup');
  await owner.call('audit');
  await owner.call('peerEdit', { peer: 'h1', name: 'a"} \\ b' });
  const trouble = async () => (await owner.call('status')).attention.find(({ code }) => code === 'metrics')?.message;

  const squatter = createServer().listen(0, '127.0.0.1');
  await once(squatter, 'listening');
  const listen = `127.0.0.1:${(squatter.address() as { port: number }).port}`;
  await owner.set({ 'metrics.listen': listen });
  await expect.poll(trouble).toContain('the port is in use');
  await once(squatter.close(), 'close');
  await owner.set({ 'metrics.listen': '0.0.0.0:0' });
  await expect.poll(trouble).toContain('needs a metrics.token');
  await owner.set({ 'metrics.listen': listen });
  await expect.poll(trouble).toBeUndefined();

  const scrape = (headers = {}) => exchange(`http://${listen}/metrics`, { headers });
  const statusOf = (headers = {}) =>
    scrape(headers).then(
      ({ status }) => status,
      ({ code }) => code,
    );
  // Each change of the config starts a scan, which may end between the two readings.
  await vi.waitFor(async () => {
    const lines = (await scrape()).text.split('\n');
    const { peers, jobs } = await owner.call('status');
    expect(peers[0].proofsPassed).toBeGreaterThan(0);
    for (const line of [
      'dibs_protection{state="protected"} 1',
      'dibs_protection{state="degraded"} 0',
      'dibs_can_lose_holders 1',
      `dibs_job_last_success_timestamp_seconds{name="autoBackup",task="backup"} ${Date.parse(jobs[0].lastSuccess) / 1000}`,
      `dibs_peer_proofs_passed_total{peer="a\\"} \\\\ b"} ${peers[0].proofsPassed}`,
    ])
      expect(lines).toContain(line);
    expect(lines).toContainEqual(expect.stringMatching(/^dibs_peer_stored_bytes\{peer="h2"\} [1-9]/));
  }, 90_000);
  expect(await statusOf({ host: 'example.org' })).toBe(403);

  const token = 'a-token-of-some-length';
  await owner.set({ 'metrics.token': token });
  await expect.poll(statusOf).toBe(401);
  expect(await statusOf({ authorization: `Bearer ${token}` })).toBe(200);
  await owner.set({ 'metrics.listen': 'none' });
  await expect.poll(statusOf).toBe('ECONNREFUSED');
  expect(owner.errors).toEqual([]);
});
