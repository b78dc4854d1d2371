import * as fs from 'node:fs';
import { bytesOf, type RawPath } from '../base/raw-path.js';
import { IS_WINDOWS } from '../base/system.js';
import { windowsFiles } from './windows/files.js';

/** The calls on a user's path that differ between systems. Each throws as `fs` does. */
interface SystemFiles {
  /** The form in which `fs` reaches what the path leads to. */
  reach: (path: RawPath) => string | Buffer;
  /** Undefined if nothing is there. */
  stat: (path: RawPath) => fs.BigIntStats | undefined;
  lstat: (path: RawPath) => fs.BigIntStats | undefined;
  realPath: (path: RawPath) => RawPath;
  readLink: (path: RawPath) => RawPath;
  names: (folder: RawPath) => RawPath[];
  linkNames: (folder: RawPath) => RawPath[];
  /** Makes a link in the watched folder. */
  makeLink: (path: RawPath, target: RawPath) => void;
  /** Makes a link as a restore does. */
  restoreLink: (path: RawPath, target: RawPath) => void;
  unlink: (path: RawPath) => void;
}

const OR_UNDEFINED = { bigint: true, throwIfNoEntry: false } as const;
const makeLink = (path: RawPath, target: RawPath): void => fs.symlinkSync(bytesOf(target), bytesOf(path));

const posixFiles: SystemFiles = {
  reach: bytesOf,
  stat: (path) => fs.statSync(bytesOf(path), OR_UNDEFINED),
  lstat: (path) => fs.lstatSync(bytesOf(path), OR_UNDEFINED),
  realPath: (path) => fs.realpathSync.native(bytesOf(path), 'latin1'),
  readLink: (path) => fs.readlinkSync(bytesOf(path), 'latin1'),
  names: (folder) => fs.readdirSync(bytesOf(folder), 'latin1'),
  linkNames: (folder) =>
    fs
      .readdirSync(bytesOf(folder), { encoding: 'latin1', withFileTypes: true })
      .flatMap((each) => (each.isSymbolicLink() ? each.name : [])),
  makeLink,
  restoreLink: makeLink,
  unlink: (path) => fs.unlinkSync(bytesOf(path)),
};

export const systemFiles: SystemFiles = IS_WINDOWS ? windowsFiles : posixFiles;
