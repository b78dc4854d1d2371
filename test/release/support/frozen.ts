// The releases, and their frozen surfaces in test/fixtures/.
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Surface } from './surface.js';

export interface Release {
  name: string;
  commit: string;
}

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

/** Oldest first. */
export const RELEASES: Release[] = readJson(new URL('../releases.json', import.meta.url));

export const frozenFolderOf = ({ name }: Release) => fileURLToPath(new URL(`../../fixtures/${name}`, import.meta.url));

export const frozenFileOf = (release: Release, section: string) => join(frozenFolderOf(release), `${section}.json`);

export const frozenSurface = (release: Release, section: string): Surface => readJson(frozenFileOf(release, section));

/** The sections that were frozen for a release. Later releases may have more. */
export const frozenSections = (release: Release) =>
  readdirSync(frozenFolderOf(release)).map((file) => basename(file, '.json'));
