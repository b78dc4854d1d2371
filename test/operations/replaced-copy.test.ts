import { expect, test } from 'vitest';
import { addJobs } from '../support/jobs.js';
import { User } from '../support/processes.js';
import { backedUp } from '../support/upkeep.js';

test('no check passes on a copy that has been replaced, and each says why', async () => {
  const { grid, owner } = await backedUp(2, { owner: { settings: { 'watch.quiet': '1h' } } });
  const kit = await owner.kit();
  await owner.stop();
  await grid.empty().recover(kit, { listen: 'none' });
  await owner.start({ daemon: true });
  const user = new User('owner', grid.folder);
  for (const args of [
    ['audit'],
    ['verify'],
    ['verify', '--level', 'data'],
    ['verify', '--level', 'disk'],
    ['probe', '--file', `${owner.paths.watched}/photo.raw`],
    ['recover_all'],
  ]) {
    const { code, stdout, stderr } = await user.run(...args);
    expect([args, code]).toEqual([args, 3]);
    expect(stderr).toMatch(/Another copy of this node.*resume --take-over/s);
    expect(stdout).not.toContain('Every byte came back');
  }
  await addJobs(owner, { check: { type: 'admin', action: 'audit' }, prove: { type: 'verify' } });
  for (const name of ['check', 'prove']) {
    const run = await owner.call('jobRun', { name });
    expect(run).toMatchObject({ outcome: 'partial', message: expect.stringContaining('Another copy') });
  }
});
