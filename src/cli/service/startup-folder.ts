import { homedir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '../../base/errors.js';
import { MARK, type ServiceManager, type ServiceName } from './manager.js';

// Windows runs what lies in a user's Startup folder at each logon. That needs no administrator, as a service would.

const quoted = (text: string): string => `"${text.replaceAll('%', '%%')}"`;
const lineForVariable = (name: string, value: string): string => `set ${quoted(`${name}=${value}`)}`;
const call = (service: ServiceName): string[] => ['cmd.exe', '/d', '/c', 'call', startupFolder.fileOf(service)];

export const startupFolder: ServiceManager = {
  fileOf({ name, system }) {
    if (system) throw new UsageError('On Windows, dibs runs while its user is logged on. Leave --system out.');
    const roaming = process.env.APPDATA ?? join(homedir(), 'AppData/Roaming');
    return join(roaming, 'Microsoft/Windows/Start Menu/Programs/Startup', `${name}.cmd`);
  },
  textOf({ command, environment }) {
    const dibs = command.slice(0, 2).map(quoted).join(' ');
    return [
      '@echo off',
      `rem ${MARK}`,
      'rem The paths below are in UTF-8.',
      'chcp 65001 >nul',
      'setlocal DisableDelayedExpansion',
      ...Object.entries(environment).map(([name, value]) => lineForVariable(name, value)),
      `if "%~1"=="stop" ${dibs} stop`,
      `if "%~1"=="" ${dibs} start`,
      '',
    ].join('\r\n');
  },
  lineForFolder: (folder) => lineForVariable('DIBS_DIR', folder),
  start: (service) => [{ command: call(service) }],
  stop: (service) => [{ command: [...call(service), 'stop'] }],
  forget: () => [],
  showFailure: () => ['dibs', 'start', '--foreground'],
};
