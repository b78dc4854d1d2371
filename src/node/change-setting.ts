import { DibsError } from '../base/errors.js';
import { withSetting } from '../config/config.js';
import { readConfigText } from '../config/read-config.js';
import type { TomlValue } from '../config/setting-kinds.js';
import type { SettingKey } from '../config/settings.js';
import type { NodeWith } from './parts.js';

/** As `config set` does it, from inside the node. */
export async function changeSetting(
  node: NodeWith<'configProblem' | 'env' | 'paths' | 'reloadConfig'>,
  key: SettingKey,
  value: TomlValue,
): Promise<void> {
  const { env, paths } = node;
  const text = withSetting(await readConfigText(env.disk, paths.config), key, value, paths.config);
  await env.disk.write(paths.config, [Buffer.from(text)]);
  await node.reloadConfig();
  if (node.configProblem) throw new DibsError(node.configProblem);
}
