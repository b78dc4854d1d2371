import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeService } from '../../src/cli/service/describe.js';
import { launchd } from '../../src/cli/service/launchd.js';
import { systemd } from '../../src/cli/service/systemd.js';
import { pathsIn } from '../../src/config/paths.js';
import { generateKey, protectKey } from '../../src/crypto/key-file.js';
import { MAIN } from '../support/processes.js';
import { readyUser } from '../support/ready-user.js';
import { scratch, writeTree } from '../support/scratch.js';
import { needTools } from '../support/tools.js';

const ODD = `a b %h $HOME \${X} "q" 's' \\n <i>&amp; é`;

function serviceIn(folder, system) {
  const command = [join(folder, ODD, 'node'), join(folder, ODD, 'main.js'), 'start', '--foreground'];
  return { name: 'dibs', system, user: system ? 'daemon' : undefined, command, environment: { DIBS_DIR: `/${ODD}` } };
}

test.for([false, true])(
  'systemd reads a unit without complaint, and odd paths as text (system: %s)',
  (system, context) => {
    needTools(context, 'systemd-analyze');
    const folder = scratch();
    const service = serviceIn(folder, system);
    const plain = join(folder, 'my 100% node');
    fs.symlinkSync(process.execPath, plain);
    const verify = (program, more = {}) => {
      writeTree(folder, { 'dibs.service': systemd.textOf({ ...service, command: service.command.with(0, program) }) });
      const env = { PATH: process.env.PATH, HOME: folder, XDG_RUNTIME_DIR: folder, ...more };
      const args = ['verify', system ? '--system' : '--user', '--man=no', join(folder, 'dibs.service')];
      return spawnSync('systemd-analyze', args, { env, encoding: 'utf8' });
    };
    expect(verify(plain)).toMatchObject({ status: 0, stderr: '' });
    const { status, stdout } = verify(service.command[0], { SYSTEMD_LOG_LEVEL: 'debug' });
    expect(status).toBe(0);
    expect(stdout).toContain(`Environment: DIBS_DIR=/${ODD}\n`);
    // It shows words quoted for a shell, and halves each $$ only when it starts the command.
    const line = /Command Line: (.*)/.exec(stdout)[1];
    const words = execFileSync('sh', ['-c', `printf '%s\\n' ${line}`], { encoding: 'utf8' });
    expect(words.replaceAll('$$', '$').trimEnd().split('\n').slice(3)).toEqual(service.command);
    expect(words.replaceAll('$$', '')).not.toContain('$');
  },
);

test('a plist parses, with odd paths as text', (context) => {
  needTools(context, 'python3');
  const service = serviceIn('/opt', true);
  const script = 'import json, plistlib, sys; print(json.dumps(plistlib.loads(sys.stdin.buffer.read())))';
  const plist = execFileSync('python3', ['-c', script], { input: launchd.textOf(service), encoding: 'utf8' });
  expect(JSON.parse(plist)).toMatchObject({
    Label: 'local.dibs',
    UserName: 'daemon',
    ProgramArguments: service.command,
    EnvironmentVariables: service.environment,
    RunAtLoad: true,
    KeepAlive: { SuccessfulExit: false },
  });
});

test('no service is made that could not start', async () => {
  const key = (await protectKey(await generateKey('me', Date.now()), 'right')).armor();
  const folder = writeTree(scratch(), { 'key.asc': key, 'a\nb/key.asc': key, right: 'right\n', wrong: 'wrong\n' });
  const describe = (top, file = undefined) =>
    describeService({ name: 'dibs', system: false }, pathsIn(join(folder, top)), file && join(folder, file));
  await expect(describe('none')).rejects.toThrow('There is no node');
  await expect(describe('.')).rejects.toThrow('--passphrase-file');
  await expect(describe('.', 'wrong')).rejects.toThrow(/passphrase/);
  await expect(describe('a\nb', 'right')).rejects.toThrow('control character');
  expect((await describe('.', 'right')).environment.DIBS_PASSPHRASE_FILE).toBe(join(folder, 'right'));
});

test('install starts the daemon through the manager, and uninstall stops it', async () => {
  const home = scratch();
  const user = await readyUser('owner', 'none');
  // These stand-ins are all that is on the PATH, so no real service manager can be reached.
  const bin = join(home, 'bin');
  user.env = { HOME: home, XDG_CONFIG_HOME: '', PATH: bin, NODE: process.execPath, MAIN };
  const file = join(home, '.config/systemd/user/dibs.service');
  const flags = ['--manager', 'systemd'];
  expect(await user.run('service', 'install', ...flags)).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('"systemctl --user daemon-reload" failed: it is not installed'),
  });

  const standIn = `#!/bin/sh
echo "\${0##*/} $*" >> "$HOME/calls"
case "$2" in restart) "$NODE" "$MAIN" start;; disable) "$NODE" "$MAIN" stop;; esac`;
  writeTree(bin, { systemctl: standIn, loginctl: standIn });
  for (const name of fs.readdirSync(bin)) fs.chmodSync(join(bin, name), 0o755);
  expect(await user.json('service', 'install', ...flags)).toEqual({
    file,
    running: true,
    starts: 'boot',
    problem: null,
  });
  expect(fs.readFileSync(file, 'utf8')).toContain(`ExecStart="${process.execPath}" "${MAIN}" "start" "--foreground"`);

  const other = await readyUser('other', 'none');
  other.env = user.env;
  expect(await other.run('service', 'install', ...flags)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('runs another node'),
  });

  expect(await user.json('service', 'uninstall', ...flags)).toMatchObject({ removed: true });
  expect([file, join(user.dir, 'daemon.pid')].filter(fs.existsSync)).toEqual([]);
  expect(fs.readFileSync(join(home, 'calls'), 'utf8').trimEnd().split('\n')).toEqual([
    'systemctl --user daemon-reload',
    'systemctl --user enable dibs.service',
    'systemctl --user restart dibs.service',
    'loginctl enable-linger',
    'systemctl --user disable --now dibs.service',
    'systemctl --user daemon-reload',
  ]);
});

test('launchd gets the new job only once the old one has gone', async () => {
  const home = scratch();
  const user = await readyUser('owner', 'none');
  // As launchd does, this goes on showing the job for a while after `bootout`, and until then refuses another.
  const launchctl = `#!/bin/sh
echo "$1" >> "$HOME/calls"
read looks < "$HOME/looks"
case "$1" in
  print) [ "$looks" -gt 0 ] && echo $((looks - 1)) > "$HOME/looks";;
  bootstrap) [ "$looks" = 0 ] && "$NODE" "$MAIN" start;;
esac`;
  writeTree(home, { 'bin/launchctl': launchctl, looks: '2\n' });
  fs.chmodSync(join(home, 'bin/launchctl'), 0o755);
  user.env = { HOME: home, PATH: join(home, 'bin'), NODE: process.execPath, MAIN };
  expect(await user.json('service', 'install', '--manager', 'launchd')).toMatchObject({ running: true });
  expect(fs.readFileSync(join(home, 'calls'), 'utf8')).toBe('bootout\nprint\nprint\nprint\nenable\nbootstrap\n');
});
