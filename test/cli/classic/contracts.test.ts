import { expect, test } from 'vitest';
import { testFinder } from '../../support/finder.js';
import { readyUser } from '../../support/ready-user.js';
import { writeTree } from '../../support/scratch.js';

test("a posted contract is proposed to with quotas and modes from the poster's side", async () => {
  const finder = await testFinder();
  const [poster, proposer] = await Promise.all([readyUser('poster'), readyUser('proposer')]);
  writeTree(poster.dir, { 'dibsrc.py': `defaultContractServerURL = '${finder.url}'` });
  await Promise.all([poster.start(), proposer.start()]);
  const post = (name, ...more) =>
    poster.json('post_contract', '--contract_name', name, '--min_quota', '1000', '--max_quota', '5m', ...more);
  const [posted] = await Promise.all([
    post(
      'swap',
      '--quota_mult',
      '2',
      '--lifetime',
      '3600',
      '--talk',
      'passive',
      '--listen',
      'any',
      '--host',
      '127.0.0.1',
    ),
    post('spare'),
  ]);
  expect(posted).toMatchObject({ minBytes: 1e6, maxBytes: 5e6, ratio: 2, talk: 'passive' });
  expect(Date.parse(posted.expires) - Date.parse(posted.posted)).toBe(3_600_000);
  await poster.json('unpost_contract', '--contract_name', 'spare', '--url', finder.url);
  expect(await finder.names()).toEqual(['swap']);

  const propose = (local, remote) =>
    proposer.run(
      ...['propose_contract', '--contract_name', 'swap', '--url', finder.url, '--local_quota', local],
      ...['--remote_quota', remote, '--talk', 'passive', '--listen', 'active'],
    );
  expect(await propose('4000', '2000')).toMatchObject({ code: 1, stderr: expect.stringContaining('ratio') });
  expect(await propose('2000', '4000')).toMatchObject({ code: 0 });
  const [ofPoster, ofProposer] = await Promise.all([
    poster.json('show_database', '--only', 'peers', 'posted_contracts'),
    proposer.run('show_database', '--only', 'proposed_contracts'),
  ]);
  expect(ofPoster).toMatchObject({
    peers: [{ giveBytes: 2e6, getBytes: 4e6, mode: 'passive', ourMode: 'active' }],
    posted_contracts: [{ name: 'swap', state: 'taken' }],
  });
  expect(ofProposer.stdout).toMatch(/swap +accepted +2 MB +4 MB +passive +active/);
});
