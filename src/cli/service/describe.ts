import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { systemDisk } from '../../base/disk.js';
import { DibsError, UsageError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Paths } from '../../config/paths.js';
import { isProtected, unlockKey } from '../../crypto/key-file.js';
import { readNodeFile } from '../../node/node-file.js';
import { readKeyFile } from '../../node/open-state.js';
import { passphraseIn } from '../prompts.js';
import type { Service, ServiceName } from './manager.js';

const MAIN = fileURLToPath(new URL('../main.js', import.meta.url));

/** The passphrase file, if the key needs one. A daemon that cannot open its key at boot would fail in silence. */
async function passphraseFileFor(paths: Paths, file: string | undefined, system: boolean): Promise<string | undefined> {
  if (!(await readNodeFile(paths, systemDisk)) && (await systemDisk.sizeOf(paths.key)) === undefined) {
    const advice = system ? 'Under sudo, name your own with --dir.' : 'Make one with: dibs init';
    throw new DibsError(`There is no node in ${paths.top}. ${advice}`);
  }
  const key = await readKeyFile(paths, { disk: systemDisk });
  if (!isProtected(key)) return undefined;
  if (!file) {
    throw new UsageError(
      'The key has a passphrase, and a service has nobody to ask.\nPut it in a file that only you can read, and add --passphrase-file FILE.',
    );
  }
  await unlockKey(key, await passphraseIn(file));
  if (!(await stat(file)).isFile()) throw new UsageError(`${file} must be a plain file: it is read at every start.`);
  return resolve(file);
}

async function ownerOf(folder: string): Promise<string> {
  const uid = String((await stat(folder)).uid);
  return promisify(execFile)('id', ['-nu', uid]).then(
    ({ stdout }) => stdout.trim(),
    () => uid,
  );
}

/** The service that runs this very dibs, on this very Node, for the node in `paths`. */
export async function describeService(name: ServiceName, paths: Paths, passphraseFile?: string): Promise<Service> {
  const file = await passphraseFileFor(paths, passphraseFile, name.system);
  const command = [process.execPath, MAIN, 'start', '--foreground'];
  const environment = { DIBS_DIR: paths.top, ...(file !== undefined && { DIBS_PASSPHRASE_FILE: file }) };
  const odd = [...command, ...Object.values(environment)].find((text) => printable(text) !== text);
  if (odd) throw new UsageError(`A service cannot name ${printable(odd)}, which has a control character. Rename it.`);
  return { ...name, command, environment, user: name.system ? await ownerOf(paths.top) : undefined };
}
