import { join } from 'node:path';
import { parseConfig } from '../../src/config/config.js';
import { ConfigDraft } from '../../src/config/import-config.js';
import { importBacula } from '../../src/jobs/import/bacula.js';
import { scratch, writeTree } from './scratch.js';

/** Imports the text of a bacula-dir.conf. `config` is config.toml afterwards, as dibs reads it. */
export async function imported(text, { client = undefined, before = '', folder = scratch() } = {}) {
  const draft = new ConfigDraft(before, 'config.toml');
  const report = await importBacula(join(writeTree(folder, { conf: text }), 'conf'), client, draft);
  return { ...report, config: parseConfig(draft.text, 'config.toml') };
}

/** A config with one backup job, named j. */
export const oneJob = (fileSet, more = '') =>
  `Job { Name = j; Type = Backup; FileSet = f\n${more}\n}\nFileSet { Name = f\n${fileSet}\n}`;
