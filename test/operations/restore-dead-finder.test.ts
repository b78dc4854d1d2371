import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { explainRestore } from '../../src/cli/reports.js';
import { testFinder } from '../support/finder.js';
import { backedUp } from '../support/upkeep.js';

function explained(report) {
  const lines = [];
  explainRestore({ notice: (line) => lines.push(line) } as never, report);
  return lines.join('\n');
}

test('a restore that lacks a peer blames the finder only if that is dead', async () => {
  const finder = await testFinder({ relay: true });
  const options = { settings: { finders: [finder.url] } };
  const { owner, holders } = await backedUp(1, { owner: options, holders: options });
  await holders[0].stop();
  expect(explained(await owner.restore({ waitMs: 0 }))).toContain('Bring h1 online');

  await owner.stop();
  await finder.stop();
  await owner.start();
  const report = await owner.restore({ waitMs: 0 });
  expect(report).toMatchObject({ needs: ['h1'], deadFinders: [finder.url] });
  expect(explained(report)).toContain(`The finder ${finder.url}, or its relay, does not answer`);
  expect(explained(report)).not.toContain('Bring');

  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  await owner.start();
  await expect(owner.restore({ waitMs: 0 })).rejects.toThrow(`The finder ${finder.url}`);
});
