// The files that are backed up, and the record of them that restores are compared with. It shares no code with dibs.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';

const FILES = 40;
const FOLDERS = 4;
/** More than one pack. */
const LARGE_BYTES = 11e6;

const nameOf = (file) => `folder${file % FOLDERS}/file${file}`;

/** A folder that keeps changing. A version is a map from each path to `{ bytes, mode, mtime }`. */
export class Source {
  version = new Map();
  #edits = 0;

  constructor(path, dice) {
    this.path = path;
    for (let at = 0; at < FOLDERS; at++) fs.mkdirSync(join(path, `folder${at}`), { recursive: true });
    for (let file = 0; file < FILES; file++) this.#write(nameOf(file), dice.size(10, 200_000), dice);
  }

  /** Rewrites a few files and swaps a folder for a new one. With `large`, that has a file of more than one pack. */
  edit(dice, large = false) {
    this.version = new Map([...this.version].filter(([name]) => !name.startsWith('passing')));
    fs.rmSync(join(this.path, `passing${this.#edits}`), { recursive: true, force: true });
    const passing = `passing${++this.#edits}`;
    fs.mkdirSync(join(this.path, passing));
    this.#write(`${passing}/file`, large ? LARGE_BYTES : dice.size(100_000, 1e6), dice);
    for (let count = 0; count < 5; count++) this.#write(nameOf(dice.below(FILES)), dice.size(10, 200_000), dice);
  }

  #write(name, length, dice) {
    const file = { bytes: dice.bytes(length), mode: dice.pick([0o600, 0o644, 0o755]), mtime: 1e9 + dice.below(1e8) };
    const path = join(this.path, name);
    fs.writeFileSync(path, file.bytes);
    fs.chmodSync(path, file.mode);
    fs.utimesSync(path, file.mtime, file.mtime);
    this.version.set(name, file);
  }
}

/** Sorted. A folder that a running daemon removes meanwhile has none. */
export function filesBelow(folder) {
  try {
    const below = (entry) => (entry.isDirectory() ? filesBelow(join(folder, entry.name)) : join(folder, entry.name));
    return fs.readdirSync(folder, { withFileTypes: true }).flatMap(below).sort();
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return [];
  }
}

/** Throws unless `folder` has just the files of `version`. If `partly`, files may be missing, but none may be wrong. */
export function compare(folder, version, { partly = false } = {}) {
  const found = filesBelow(folder).map((path) => path.slice(folder.length + 1));
  if (!partly) assert.deepEqual(found, [...version.keys()].sort(), `${folder} has other files than the record`);
  for (const name of found.filter((each) => !each.includes('.dibs-part-'))) {
    const [path, recorded] = [join(folder, name), version.get(name)];
    assert(recorded?.bytes.equals(fs.readFileSync(path)), `${path} has other bytes than the record`);
    const { mode, mtimeMs } = fs.statSync(path);
    assert.deepEqual([mode & 0o7777, mtimeMs], [recorded.mode, recorded.mtime * 1000], `${path}: wrong mode or mtime`);
  }
}
