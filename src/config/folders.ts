import { resolve } from 'node:path';
import type { Paths } from './paths.js';
import type { Settings } from './settings.js';

interface PathsAndSettings {
  paths: Paths;
  settings: Settings;
}

/** `watch.folder`. Its entries stand under `autoBackup/` in a snapshot, wherever it is. */
export const watchedFolderOf = ({ paths, settings }: PathsAndSettings): string =>
  resolve(paths.top, settings['watch.folder']);

export const recoveryFolderOf = ({ paths, settings }: PathsAndSettings): string =>
  resolve(paths.top, settings.recovery_folder);
