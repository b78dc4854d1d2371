import { LIMITS } from '../../../base/limits.js';
import { readUserFile } from '../../../base/text.js';
import { defaultPaths } from '../../../config/paths.js';
import { checkNativeModules } from '../../../platform/native-modules.js';
import type { Register } from '../../options.js';
import { askPassphrase } from '../../prompts.js';

export const register: Register = (program, terminal) =>
  program
    .command('init')
    .description('make the node')
    .option('--name <name>', 'what peers call you (default: the host name)')
    .option('--listen <host:port>', 'where peers reach you, or "none" (default: 0.0.0.0:6363)')
    .option('--key <file>', 'use a secret key exported from GnuPG instead of a new one')
    .action(async (flags: { name?: string; listen?: string; key?: string }) => {
      checkNativeModules();
      const [
        { checkNoNode, initNode, loadKey },
        { systemEnvironment },
        { readLayeredConfig },
        { namedKey },
        { watchedFolderOf },
      ] = await Promise.all([
        import('../../../node/create-node.js'),
        import('../../../node/system.js'),
        import('../../../config/read-config.js'),
        import('../../../control/classic/first-use.js'),
        import('../../../config/folders.js'),
      ]);
      const paths = defaultPaths();
      const env = systemEnvironment(paths);
      await checkNoNode(paths, env);
      const { dibsrc, config } = await readLayeredConfig(env.disk, paths.config);
      const key =
        flags.key === undefined
          ? await namedKey(dibsrc, askPassphrase)
          : await loadKey(await readUserFile(flags.key, 'key file', LIMITS.keyFileBytes), flags.key, askPassphrase);
      terminal.result(
        { ...(await initNode(paths, { ...flags, key }, env)), dir: paths.top },
        ({ name, fingerprint }) => {
          terminal.say(`Made the node "${name}" in ${paths.top}, with the key ${fingerprint}.`);
          terminal.say('Next:');
          terminal.say('  dibs start                            run the daemon');
          terminal.say('  dibs invite --give 10GB --get 10GB    swap space with a friend');
          terminal.say('  dibs kit --out FILE                   save what recovery needs');
          terminal.say(
            `Then put files, folders or links into ${watchedFolderOf({ paths, settings: config.settings })}`,
          );
        },
      );
    });

export const examples = ['init --name laptop', 'init --listen none --key key.asc'];

export const leadsGroup = true;
