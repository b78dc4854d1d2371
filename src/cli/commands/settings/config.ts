import { systemDisk } from '../../../base/disk.js';
import { DibsError } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { defaultPaths } from '../../../config/paths.js';
import { socketClient } from '../../../control/client.js';
import { runningNode } from '../../connect.js';
import type { Register } from '../../options.js';

type Modules = typeof import('../../../config/config.js') &
  typeof import('../../../config/read-config.js') &
  typeof import('../../../config/settings.js');

async function load(): Promise<Modules> {
  const { top, node } = defaultPaths();
  if ((await systemDisk.sizeOf(node)) === undefined)
    throw new DibsError(`There is no node in ${top}. Make one with: dibs init`);
  return {
    ...(await import('../../../config/config.js')),
    ...(await import('../../../config/read-config.js')),
    ...(await import('../../../config/settings.js')),
  };
}

export const register: Register = (program, terminal) => {
  const family = program.command('config').description('read, change or check the settings');
  const path = (): string => defaultPaths().config;

  family
    .command('get [key]')
    .description('show one setting, or all')
    .action(async (typed?: string) => {
      const { readConfig, lookUpKey, shownValue, SETTINGS } = await load();
      const config = await readConfig(systemDisk, path());
      const shown = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
      if (typed !== undefined) {
        const { key } = lookUpKey(typed);
        return void terminal.result({ key, value: shownValue(config, key) }, ({ value }) => terminal.say(shown(value)));
      }
      const keys = [...new Set([...Object.keys(SETTINGS), ...Object.keys(config.written)])];
      const values = Object.fromEntries(keys.map((key) => [key, shownValue(config, lookUpKey(key).key)]));
      terminal.result(values, () => terminal.table(Object.entries(values).map(([key, value]) => [key, shown(value)])));
    });

  family
    .command('set <key> <value...>')
    .description('change a setting; a running daemon picks it up')
    .action(async (typed: string, words: string[]) => {
      const { readConfigText, lookUpKey, masked, parseConfig, warningsIn, withSetting, valueFromWords } = await load();
      const { key, setting } = lookUpKey(typed);
      const value =
        key === 'listen'
          ? await (await import('../../../node/create-node.js')).fixedListen(words.join(''))
          : valueFromWords(key, words);
      const before = await readConfigText(systemDisk, path());
      const after = withSetting(before, key, value, path());
      await systemDisk.write(path(), [Buffer.from(after)]);
      const reload = async (): Promise<string | undefined> =>
        (await socketClient(defaultPaths().socket)('reloadConfig', {}, terminal.asCall())).problem;
      const problem = (await runningNode(terminal)) && (await reload());
      if (problem) {
        await systemDisk.write(path(), [Buffer.from(before)]);
        await reload();
        throw new DibsError(`${problem.split('\n')[0]} The setting stays as it was.`);
      }
      const shown = masked(setting, value);
      // A warning starts with its key. One from `[job_defaults]` shows under each job that takes it.
      const isOwn = (warning: string): boolean =>
        /^\S+?(?=:? )/.exec(warning)![0].split('.').at(-1) === key.split('.').at(-1);
      const warnings = warningsIn(parseConfig(after, path())).filter(isOwn);
      terminal.result({ key, value: shown, warnings }, () => terminal.say(`${key} = ${JSON.stringify(shown)}`));
      for (const warning of warnings) terminal.notice(`Warning: ${warning}`);
    });

  family
    .command('check')
    .description('look for mistakes in config.toml')
    .action(async () => {
      const { readConfig, warningsIn } = await load();
      const warnings = warningsIn(await readConfig(systemDisk, path()));
      const verdict = warnings.length > 0 ? `can be used, with ${plural(warnings.length, 'warning')}` : 'is in order';
      terminal.result({ ok: true, file: path(), warnings }, ({ file }) => terminal.say(`${file} ${verdict}.`));
      for (const warning of warnings) terminal.notice(`Warning: ${warning}`);
    });
};

export const examples = ['config get keep.daily', 'config set bandwidth.up 2MB', 'config check'];

export const leadsGroup = true;
