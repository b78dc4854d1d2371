import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { systemDisk } from '../../src/base/disk.js';
import { parseConfig, valueFromWords, withSetting } from '../../src/config/config.js';
import { readConfig } from '../../src/config/read-config.js';
import { gridOf, TestGrid } from '../support/grid.js';
import { SAVED_FORMS } from '../support/saved-forms.js';
import { scratch } from '../support/scratch.js';

const TEXT = '# Mine\nlisten = "none" # for now\nexclude = [\n  "café",\n]\n\n[keep]\n# Plenty\nlast = 3\n';

test.for(Object.entries(SAVED_FORMS))('a config saved as %s reads as a clean one', async ([, save]) => {
  const path = `${scratch()}/config.toml`;
  writeFileSync(path, save(TEXT));
  expect((await readConfig(systemDisk, path)).written).toEqual({ listen: 'none', exclude: ['café'], 'keep.last': 3 });
});

test('non-breaking spaces from a paste are spaces', async () => {
  const path = `${scratch()}/config.toml`;
  writeFileSync(path, 'keep.last\u00a0=\u00a04\n');
  expect((await readConfig(systemDisk, path)).written).toEqual({ 'keep.last': 4 });
});

test('keys and words may be in any case', () => {
  const { settings } = parseConfig('LISTEN = " None "\n[Keep]\nLAST = "4"\n', 'config');
  expect([settings.listen, settings['keep.last']]).toEqual([undefined, 4]);
});

test('a mistake is reported with its line, and a misspelt key with the right one', () => {
  expect(() => parseConfig('\n[keep]\nlsat = 3\n', 'config')).toThrow(/config, line 3.*Did you mean keep.last\?/);
  expect(() => parseConfig('\npoll_interval = "often"\n', 'config')).toThrow(
    /line 2, poll_interval: "often" is not a duration/,
  );
  expect(() => parseConfig('listen = none\n', 'config')).toThrow(/config, line 1/);
  expect(() => parseConfig('redundant_pieces = 7\n', 'config')).toThrow(/from 0 to 6/);
});

test('setting a key keeps the comments and the rest', () => {
  const set = (text, key, ...words) => withSetting(text, key, valueFromWords(key, words), 'config');
  expect(set(TEXT, 'listen', '127.0.0.1:7')).toBe(TEXT.replace('"none"', '"127.0.0.1:7"'));
  expect(set(TEXT, 'keep.last', '9')).toBe(TEXT.replace('= 3', '= 9'));
  const changed = set(set(set(TEXT, 'exclude', '*.o', 'a"#b'), 'keep.daily', '5'), 'watch.quiet', '1', 'min');
  expect(parseConfig(changed, 'config').written).toEqual({
    listen: 'none',
    exclude: ['*.o', 'a"#b'],
    'keep.last': 3,
    'keep.daily': 5,
    'watch.quiet': '1 min',
  });
  expect(changed).toContain('# Plenty');
});

test('a daemon picks up an edit, and keeps its last good config through a bad one', async () => {
  const machine = await new TestGrid().add('node', { daemon: true });
  const text = readFileSync(machine.paths.config, 'utf8');
  writeFileSync(machine.paths.config, `${text}keep.last = 5\n`);
  await expect.poll(() => machine.node.settings['keep.last']).toBe(5);
  writeFileSync(machine.paths.config, `${text}keep.last = many\n`);
  await expect.poll(async () => (await machine.call('status')).attention.map(({ code }) => code)).toContain('config');
  expect(machine.node.settings['keep.last']).toBe(5);
});

test('a config that has vanished is not taken for the defaults', async () => {
  const { owner } = await gridOf(0, { owner: { settings: { 'keep.last': 500 } } });
  rmSync(owner.paths.config);
  await owner.node.reloadConfig();
  expect(owner.node.configProblem).toMatch(/config.toml is missing/);
  expect(owner.node.settings['keep.last']).toBe(500);
});
