import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { atExit } from '../peer-rig.js';

const DISK_BYTES = 128 * 2 ** 20;
const BLOCK = Buffer.alloc(2 ** 20, 1);

/** A real file system at `path`, which another program fills. `ext4` takes a loop device, and so needs root. */
export class SmallDisk {
  #filler;

  constructor(path, type) {
    this.path = path;
    fs.mkdirSync(path);
    if (type === 'ext4') {
      execFileSync('mkfs.ext4', ['-q', '-m', '0', '-b', '4096', `${path}.img`, `${DISK_BYTES / 1024}k`]);
      execFileSync('mount', ['-o', 'loop', `${path}.img`, path]);
      fs.rmdirSync(join(path, 'lost+found'));
    } else {
      execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${DISK_BYTES}`, 'tmpfs', path]);
    }
    atExit(() => execFileSync('umount', ['--lazy', path]));
    // It has no name, so that dibs finds nothing strange in its folder.
    this.#filler = fs.openSync(join(path, 'filler'), 'a');
    fs.rmSync(join(path, 'filler'));
  }

  /** Writes until the system refuses, and then gives `roomBytes` back. */
  fill(roomBytes = 0) {
    for (const length of [BLOCK.length, 4096]) {
      try {
        for (;;) fs.writeSync(this.#filler, BLOCK, 0, length);
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      }
    }
    this.#shrinkTo(Math.max(0, fs.fstatSync(this.#filler).size - roomBytes));
  }

  makeRoom() {
    this.#shrinkTo(0);
  }

  /** Space that ext4 has freed is free only once its journal is written. */
  #shrinkTo(bytes) {
    fs.ftruncateSync(this.#filler, bytes);
    fs.fsyncSync(this.#filler);
  }
}
