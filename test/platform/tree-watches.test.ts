// On Linux, Node makes its watch of a tree from one for each folder. The lab runs that of Windows.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { inlineWorkers } from '../../src/base/workers.js';
import { FolderWatch } from '../../src/daemon/folder-watch.js';
import { treeWatches } from '../../src/platform/tree-watches.js';
import { scratch, writeTree } from '../support/scratch.js';

test('a change is told by each path that was added, and not in a folder that was not', async () => {
  const top = writeTree(scratch(), { 'watched/a/b/old': '', 'watched/excluded/old': '', 'elsewhere/c/old': '' });
  symlinkSync(join(top, 'elsewhere'), join(top, 'link'));
  const changed = new Set();
  const listener = {
    onChange: (path) => changed.add(path.slice(top.length + 1)),
    onOverflow: () => changed.add('all'),
  };
  const watch = new FolderWatch(listener, inlineWorkers, treeWatches);
  onTestFinished(() => watch.close());
  await watch.add(['watched', 'watched/a', 'watched/a/b', 'link', 'link/c', 'absent'].map((path) => join(top, path)));

  // Node starts on the folders below in its own time.
  const change = () => writeTree(top, { 'watched/excluded/old': '1', 'watched/a/b/old': '1', 'elsewhere/c/old': '1' });
  await expect.poll(() => (change(), [...changed])).toEqual(expect.arrayContaining(['watched/a/b/old', 'link/c/old']));
  expect([...changed].filter((path) => /excluded\/|^elsewhere|^all/.test(path))).toEqual([]);
});
