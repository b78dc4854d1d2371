// Asks the command of a build for every setting and its default.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Stage } from './stage.js';
import type { Facts, Surface } from './surface.js';

const OF_A_JOB = 'settings of a job';

/** No command lists the keys of a job, so freezing takes them from the build's own table, wherever that lies. */
function jobKeysIn(build: string) {
  const dist = join(build, 'dist');
  const modules = readdirSync(dist, { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.js'));
  const table = modules.find((path) => readFileSync(join(dist, path), 'utf8').includes('export const JOB_SETTINGS ='));
  if (!table) throw new Error(`No module in ${dist} exports JOB_SETTINGS. Say here where the keys of a job are now.`);
  return Object.keys(createRequire(import.meta.url)(join(dist, table)).JOB_SETTINGS);
}

export async function readSettings(stage: Stage, earlier: Surface): Promise<Surface> {
  const user = await stage.actor('owner').init('none');
  // Emptying the file brings back the default of `listen` too. Nothing listens, since `config get` opens no node.
  writeFileSync(join(user.dir, 'config.toml'), '');
  const defaults = Object.entries(await user.json('config', 'get'));
  const general = Object.fromEntries(defaults.map(([key, value]) => [key, JSON.stringify(value)]));

  const ofJob: Facts = {};
  const keys = earlier[OF_A_JOB] ? Object.keys(earlier[OF_A_JOB]) : jobKeysIn(stage.builds.command);
  for (const key of keys) {
    const { code, stdout } = await user.run('config', 'get', `job.autoBackup.${key}`, '--json');
    if (code === 0) ofJob[key] = JSON.stringify(JSON.parse(stdout).value);
  }
  return { settings: general, [OF_A_JOB]: ofJob };
}
