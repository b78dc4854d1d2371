import { createCipheriv, createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { SOURCE_TIMES_END } from './steady-process.js';

const FOLDERS = ['', 'letters/', 'photos/'];

export const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** `path hash` for each file, as one text that is equal for equal trees. */
export const treeOf = (files) =>
  [...files]
    .map(([path, bytes]) => `${path} ${hashOf(bytes)}`)
    .sort()
    .join('\n');

export function readFiles(folder) {
  const entries = fs.existsSync(folder) ? fs.readdirSync(folder, { recursive: true, withFileTypes: true }) : [];
  const paths = entries.flatMap((entry) => (entry.isFile() ? join(entry.parentPath, entry.name) : []));
  return new Map(paths.map((path) => [path.slice(folder.length + 1), fs.readFileSync(path)]));
}

/** The user's files. They are real ones, because scanning and restoring use the system's calls. */
export class Sources {
  files = new Map();
  /** `path hash` for every version that there has been. */
  versions = new Set();
  #folder;
  /** Every content there has been. One that comes back meets chunks that a prune may be dropping. */
  #contents = [];
  #time = SOURCE_TIMES_END / 2;

  constructor(private readonly random) {}

  moveTo(folder) {
    this.#folder = folder;
    for (const each of FOLDERS) fs.mkdirSync(join(folder, each), { recursive: true });
    for (const each of FOLDERS) this.#stamp(each);
    for (const [path, bytes] of this.files) this.#write(path, bytes);
  }

  edit() {
    const { random, files } = this;
    for (let edits = random.between(1, 4); edits > 0; edits--) {
      const path = `${random.pick(FOLDERS)}file-${random.between(1, 4)}`;
      const old = files.get(path);
      if (old && files.size > 1 && random.chance(0.4)) this.#write(path, undefined);
      else if (old && random.chance(0.3)) this.#write(path, Buffer.concat([old, this.#noise(100)]));
      else if (this.#contents.length > 0 && random.chance(0.25)) this.#write(path, random.pick(this.#contents));
      else this.#write(path, this.#noise(random.chance(0.02) ? 400_000 : random.scale(10, 40_000)));
    }
  }

  /** Enough for a backup that can be stopped half way. They take the place of those of the last time. */
  addMany() {
    for (let number = 1; number <= 6; number++)
      this.#write(`${FOLDERS[number % FOLDERS.length]}album-${number}`, this.#noise(this.random.scale(1000, 30_000)));
  }

  #noise(length) {
    return createCipheriv('aes-128-ctr', this.random.bytes(16), Buffer.alloc(16)).update(Buffer.alloc(length));
  }

  #write(path, bytes) {
    if (bytes) {
      fs.writeFileSync(join(this.#folder, path), bytes);
      this.files.set(path, bytes);
      this.versions.add(`${path} ${hashOf(bytes)}`);
      this.#contents.push(bytes);
      this.#stamp(path);
    } else {
      fs.rmSync(join(this.#folder, path));
      this.files.delete(path);
    }
    this.#stamp(dirname(path));
  }

  #stamp(path) {
    fs.utimesSync(join(this.#folder, path), ++this.#time, this.#time);
  }
}
