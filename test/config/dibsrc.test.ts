import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemDisk } from '../../src/base/disk.js';
import { readLayeredConfig } from '../../src/config/read-config.js';
import { gridOf } from '../support/grid.js';
import { User } from '../support/processes.js';
import { SAVED_FORMS } from '../support/saved-forms.js';
import { scratch, writeTree } from '../support/scratch.js';

const DIBSRC = `# -*- coding: latin-1 -*-
"""Not a setting:
daemonPort = 1
"""
import os
dibsAdmin = 'me@example.org'   # a comment
   smtpServer="mail.example.org"
hostname = 'Home.example.org'; daemonPort = 7000
autoBackupDir = u'/srv/caf\\xe9 #1' \\
    '/in'
recoveryDir = r'récup\\n'
redundantPieces = 1
redundantPieces = 3
POLLINTERVAL = (90)
probePeriod = 3600.0
defaultContractServerURL = 'http://finder.example.org:8000/'
mailPassword = 'hunter2'
gpgProg = None
`;

function read(dibsrc, config = '') {
  const folder = writeTree(scratch(), { 'dibsrc.py': dibsrc, 'config.toml': config });
  return readLayeredConfig(systemDisk, join(folder, 'config.toml'));
}

test.for([['UTF-8', (text) => text], ...Object.entries(SAVED_FORMS)])(
  'dibsrc.py in %s gives its settings',
  async ([, save]) => {
    const { config, unused, dibsrc } = await read((save as (text: string) => Buffer)(DIBSRC));
    expect(config.written).toEqual({
      listen: '0.0.0.0:7000',
      announce: 'home.example.org:7000',
      'notify.email.to': 'me@example.org',
      'notify.email.server': 'mail.example.org',
      'watch.folder': '/srv/café #1/in',
      recovery_folder: join(dibsrc.file, '../récup\\n'),
      redundant_pieces: 3,
      poll_interval: '90s',
      'audit.every': '3600s',
      finders: ['http://finder.example.org:8000'],
    });
    expect(unused.map(({ line, directive }) => [line, directive])).toEqual([
      [5, 'Python code'],
      [12, 'redundantPieces'],
      [17, 'mailPassword'],
    ]);
    expect(JSON.stringify([config.text, unused])).not.toContain('hunter2');
  },
);

test('config.toml has the last word, and what it overrides is reported', async () => {
  const { config, unused } = await read("daemonPort = 7000\nhostname = 'a.example.org'", 'listen = "127.0.0.1:7001"');
  expect(config.settings).toMatchObject({ listen: { port: 7001 }, announce: ['a.example.org:7001'] });
  expect(unused).toMatchObject([{ line: 1, reason: expect.stringContaining('sets listen') }]);
});

test.for([
  ["\nautoBackupDir = os.environ['HOME'] + '/in'", 'line 2, autoBackupDir: the file is never run'],
  ['pollInterval = 60 * 60', 'line 1, pollInterval: the file is never run'],
  ['pollInterval = 60\npollInterval += 1', 'line 2, pollInterval'],
  ["if windows:\n  x = 1\n  recoveryDir = 'C:/'", 'line 3, recoveryDir'],
  ["if windows: recoveryDir = 'C:/'", 'line 1, recoveryDir'],
  ["recoveryDir = f'{home}'", 'line 1, recoveryDir'],
  ["\n\ndibsAdmin = 'me@example.org\n", 'line 3: a quote is never closed'],
  ["x = [1,\nhostname = 'a'", 'line 1: a bracket is never closed'],
  ['daemonPort = 70000', 'line 1, daemonPort: "70000" is not a port'],
  ['redundantPieces = 9', 'from 0 to 6'],
  ["probePeriod = 'daily'", 'not a number of seconds'],
  ['#'.repeat(300_000), 'larger than'],
])('a setting that cannot be known is a mistake, and never passed over (%#)', async ([text, message]) => {
  await expect(read(text)).rejects.toThrow(message);
});

test('a recovered node has the settings of dibsrc.py without the file', async () => {
  const { grid, owner } = await gridOf(1);
  writeFileSync(owner.paths.dibsrc, 'probePeriod = 77');
  await owner.node.reloadConfig();
  owner.write({ note: 'note' });
  await owner.call('backup');
  expect(readFileSync(owner.paths.config, 'utf8')).not.toContain('77s');
  const [kit, heir] = [await owner.kit(), grid.empty()];
  await owner.destroy();
  await heir.recover(kit);
  expect((await heir.start()).node.settings['audit.every']).toBe(77_000);
});

test('import dibsrc writes config.toml, runs nothing, and says what it left out', async () => {
  const [user, folder] = [new User('owner'), scratch()];
  const [file, mark] = [join(folder, 'dibsrc.py'), join(folder, 'ran')];
  writeFileSync(file, `open('${mark}', 'w')\npollInterval = 30\nprobePeriod = 2 * 3\nlogLevel = 5\n`);
  expect((await user.run('import', 'dibsrc', file, '--dry-run')).stdout).toContain('poll_interval = "30s"');
  expect(existsSync(user.dir)).toBe(false);
  const { code, stdout } = await user.run('import', 'dibsrc', file, '--json');
  expect(code).toBe(3);
  expect(JSON.parse(stdout).leftOut).toMatchObject([
    { line: 1 },
    { line: 3, matters: true },
    { directive: 'logLevel' },
  ]);
  expect(readFileSync(join(user.dir, 'config.toml'), 'utf8')).toMatch(/^poll_interval = "30s"$/m);
  expect(existsSync(mark)).toBe(false);
});
