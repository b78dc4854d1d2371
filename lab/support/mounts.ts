// Real file systems that are not ext4. Each is served by a process that this file starts, and ends with the test.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { scratch } from '../../test/support/scratch.js';
import { needRoot, needTools } from '../../test/support/tools.js';

function imageIn(folder, format, ...flags) {
  const image = join(folder, 'image');
  fs.writeFileSync(image, '');
  fs.truncateSync(image, 400e6);
  execFileSync(format, [...flags, image], { stdio: 'ignore' });
  return image;
}

/** exfat-fuse takes only a block device. */
function loopDeviceOf(image, context) {
  const { status, stdout } = spawnSync('losetup', ['--find', '--show', image], { encoding: 'utf8' });
  if (status !== 0) {
    process.stderr.write(`\nSKIPPED, because it needs a loop device: ${context.task.name}\n\n`);
    context.skip();
  }
  onTestFinished(() => void spawnSync('losetup', ['--detach', stdout.trim()]));
  return stdout.trim();
}

function folderIn(folder) {
  fs.mkdirSync(join(folder, 'behind'));
  return join(folder, 'behind');
}

/** For each kind: the tools that it needs, how to make the disk, and the command that serves it in the foreground. */
const KINDS = {
  bindfs: { tools: ['bindfs'], make: folderIn, serve: (disk, at) => ['bindfs', '-f', disk, at] },
  exFAT: {
    tools: ['mkfs.exfat', 'mount.exfat-fuse', 'losetup'],
    make: (folder, context) => loopDeviceOf(imageIn(folder, 'mkfs.exfat'), context),
    serve: (disk, at) => ['mount.exfat-fuse', '-d', disk, at],
  },
  NTFS: {
    tools: ['mkntfs', 'ntfs-3g'],
    make: (folder) => imageIn(folder, 'mkntfs', '--force', '--quick'),
    serve: (disk, at) => ['ntfs-3g', '-o', 'no_detach', disk, at],
  },
  // A local folder is the remote, so nothing is dialled. Without its cache, it takes a file only from start to end.
  rclone: {
    tools: ['rclone'],
    make: folderIn,
    serve: (disk, at) => ['rclone', 'mount', '--config', '/dev/null', '--vfs-cache-mode', 'off', disk, at],
  },
};

const isMounted = (path) => fs.readFileSync('/proc/self/mounts', 'utf8').includes(` ${path} `);

/** Mounts a new, empty disk of that kind, at `path`. */
export async function mountDisk(context, kind) {
  const { tools, make, serve } = KINDS[kind];
  needRoot(context);
  needTools(context, ...tools);
  if (!fs.existsSync('/dev/fuse')) {
    process.stderr.write(`\nSKIPPED, because it needs /dev/fuse: ${context.task.name}\n\n`);
    context.skip();
  }
  const folder = scratch();
  const [path, disk] = [join(folder, 'disk'), make(folder, context)];
  fs.mkdirSync(path);
  let server;
  const mount = async () => {
    const [program, ...args] = serve(disk, path);
    server = spawn(program, args, { stdio: 'ignore' });
    await expect.poll(() => isMounted(path) || server.exitCode).not.toBeNull();
    expect(isMounted(path), `${program} did not mount`).toBe(true);
  };
  const unmount = async (...flags) => {
    const ended = server.exitCode === null && server.signalCode === null && once(server, 'exit');
    if (flags.length > 0) server.kill('SIGKILL');
    if (isMounted(path)) execFileSync('umount', [...flags, path]);
    await ended;
  };
  onTestFinished(() => unmount('--lazy'));
  await mount();
  return {
    path,
    mount,
    unmount,
    /** As a NAS that is switched off: every call waits. */
    hang: () => server.kill('SIGSTOP'),
    wake: () => server.kill('SIGCONT'),
  };
}
