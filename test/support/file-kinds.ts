import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect, onTestFinished } from 'vitest';

export const NOBODY = 65534;
export const FIDELITY_TOOLS = ['bash', 'rsync', 'tar', 'setfacl', 'setfattr'];

/** Runs a script in a folder, which it makes first, and returns what it printed as bytes in Latin-1. */
export function shell(folder, script, options = {}) {
  fs.mkdirSync(folder, { recursive: true });
  const env = { ...process.env, LC_ALL: 'C' };
  return execFileSync('bash', ['-ec', script], { cwd: folder, env, encoding: 'latin1', maxBuffer: 1e8, ...options });
}

/** Every kind of file and metadata that any user can make. */
export const KINDS_FOR_ANYONE = String.raw`
  echo fe > $'\xfe'; echo ff > $'\xff'; ln -s $'to\xfe\xff' odd-link
  echo composed > $'\xc3\xa9'; echo decomposed > $'e\xcc\x81'; echo upper > TEST; echo mixed > TeST
  echo control > $'line\nbreak\e[31m'; echo glob > ' [a]*?\ '; echo dash > ./-rf
  long=$(printf 'n%.0s' {1..254}); mkdir "d$long"; echo long > "d$long/$long"$'\xff'; ln -s "$long/$long" long-link
  : > empty; mkdir empty-folder; mkfifo fifo; ln -s /nowhere dangling; ln -s .. up
  seq 400000 > large; mkdir a b; echo shared > a/one; ln a/one b/two; ln a/one three; ln large b/large; ln fifo a/fifo
  truncate -s 3M all-hole; echo middle | dd of=holes bs=1M seek=2 status=none; truncate -s 5M holes
  echo x > setuid; chmod 6755 setuid; mkdir sticky setgid; chmod 1777 sticky; chmod 2750 setgid
  mkdir -p sealed/inner; echo child > sealed/inner/child
  setfattr -n user.note -v 0x00ff0a3d sealed/inner/child sealed; setfattr -n user.empty empty
  setfacl -m u:12345:r,g:54321:rw a/one sealed/inner/child; setfacl -d -m u:12345:rx a
  chmod 444 sealed/inner/child; chmod 555 sealed/inner sealed
  touch -d '1931-05-06 07:08:09.123456789' TEST; touch -d '2300-01-02 03:04:05.987654321' TeST
  touch -d @0 empty; touch -d @-0.5 holes; touch -h -d '2001-02-03 04:05:06.000000001' dangling a fifo
`;

/** Those that take root. */
export const KINDS_FOR_ROOT = String.raw`
  mknod char c 1 3; mknod block b 259 70000
  echo x > owned; chown 12345:3000000 owned; chmod 6711 owned; setcap cap_net_raw+ep owned
  echo x > locked; chmod 0 locked; setfattr -n trusted.mark -v yes locked
  ln -s owned owned-link; chown -h 1:2 owned-link; mkdir theirs; chown 1:2 theirs
`;

/** Names, types, modes, owners, link counts and targets, and mtimes to the nanosecond, as find sees them. */
export function listingOf(folder) {
  return shell(folder, String.raw`find . -printf '%p %y %m %U:%G %n %T@ %l\0' | sort -z`).split('\0');
}

/** Asks rsync and find whether two trees differ in anything. */
export function expectSameTree(original, copy) {
  const rsync = spawnSync('rsync', ['-naHAXci', '--delete', `${original}/`, `${copy}/`], { encoding: 'latin1' });
  expect([rsync.status, rsync.stdout, rsync.stderr]).toEqual([0, '', '']);
  expect(listingOf(copy)).toEqual(listingOf(original));
}

/** Mounts a file system until the test ends, or skips the test, loudly. Returns how to unmount it sooner. */
export function mount(context, folder, type, options = 'mode=755') {
  fs.mkdirSync(folder, { recursive: true });
  if (spawnSync('mount', ['-t', type, '-o', options, type, folder]).status !== 0) {
    process.stderr.write(`\nSKIPPED, because it needs to mount a ${type}: ${context.task.name}\n\n`);
    context.skip();
  }
  const unmount = () => void spawnSync('umount', [folder]);
  onTestFinished(unmount);
  return unmount;
}

/** Shows a file or folder at a second place, which must be there, until the test ends. */
export function bindMount(context, from, at) {
  if (spawnSync('mount', ['--bind', from, at]).status !== 0) {
    process.stderr.write(`\nSKIPPED, because it needs to make a bind mount: ${context.task.name}\n\n`);
    context.skip();
  }
  onTestFinished(() => void spawnSync('umount', [at]));
}

/** dibs loads some modules on first use. A small backup loads them while this process can still read the checkout. */
async function loadWhatBackupsNeed() {
  const { ownerWithSource } = await import('./backups.js');
  const { backUp } = await ownerWithSource({ file: 'content' });
  await backUp();
}

/** Runs `work` without root's rights, if this process has them. All below `folder` is handed over first. */
export async function withoutRoot(folder, work) {
  if (process.getuid() !== 0) return work();
  await loadWhatBackupsNeed();
  execFileSync('chown', ['-R', `${NOBODY}:${NOBODY}`, folder]);
  process.setegid(NOBODY);
  process.seteuid(NOBODY);
  try {
    return await work();
  } finally {
    process.seteuid(0);
    process.setegid(0);
  }
}
