import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { EXIT } from '../../base/errors.js';
import { NICE } from '../../platform/priority.js';
import { MARK, RESTART_SECONDS, type ServiceManager, type ServiceName, type Step, STOP_SECONDS } from './manager.js';

const withoutSpecifiers = (text: string): string => text.replaceAll('%', '%%');
const quoted = (text: string): string => `"${withoutSpecifiers(text).replace(/["\\]/g, '\\$&')}"`;
const environmentLine = (name: string, value: string): string => `Environment=${quoted(`${name}=${value}`)}`;

function commandLine(command: string[]): string {
  // systemd refuses quotes and backslashes in the program's own path, and does not undo a doubled $ there.
  const words = /["'\\$]/.test(command[0]!) ? ['/bin/sh', '-c', 'exec "$0" "$@"', ...command] : command;
  return words.map((word) => quoted(word).replaceAll('$', () => '$$')).join(' ');
}

function userFolder(): string {
  const given = process.env.XDG_CONFIG_HOME ?? '';
  return join(isAbsolute(given) ? given : join(homedir(), '.config'), 'systemd/user');
}

const unitOf = ({ name }: ServiceName): string => `${name}.service`;
const scopeOf = ({ system }: ServiceName): string[] => (system ? [] : ['--user']);
const systemctl = (service: ServiceName, ...args: string[]): Step => ({
  command: ['systemctl', ...scopeOf(service), ...args],
});

export const systemd: ServiceManager = {
  fileOf: (service) => join(service.system ? '/etc/systemd/system' : userFolder(), unitOf(service)),
  textOf: ({ command, environment, system, user }) =>
    [
      `# ${MARK}`,
      '[Unit]',
      'Description=dibs, peer-to-peer encrypted backup',
      ...(system ? ['Wants=network-online.target', 'After=network-online.target'] : []),
      '# Never give up: a disk or an address may come late.',
      'StartLimitIntervalSec=0',
      '',
      '[Service]',
      ...(user === undefined ? [] : [`User=${withoutSpecifiers(user)}`]),
      ...Object.entries(environment).map(([name, value]) => environmentLine(name, value)),
      `ExecStart=${commandLine(command)}`,
      'Restart=on-failure',
      `RestartSec=${RESTART_SECONDS}`,
      `SuccessExitStatus=${EXIT.interrupted}`,
      "# The daemon ends a job's commands itself, and then runs those that clean up.",
      'KillMode=mixed',
      `TimeoutStopSec=${STOP_SECONDS}`,
      `Nice=${NICE}`,
      'CPUWeight=20',
      'IOWeight=20',
      'IOSchedulingClass=best-effort',
      'IOSchedulingPriority=7',
      '',
      '[Install]',
      `WantedBy=${system ? 'multi-user' : 'default'}.target`,
      '',
    ].join('\n'),
  lineForFolder: (folder) => environmentLine('DIBS_DIR', folder),
  start: (service) => [
    systemctl(service, 'daemon-reload'),
    systemctl(service, 'enable', unitOf(service)),
    systemctl(service, 'restart', unitOf(service)),
  ],
  linger: { command: ['loginctl', 'enable-linger'] },
  stop: (service) => [systemctl(service, 'disable', '--now', unitOf(service))],
  forget: (service) => [systemctl(service, 'daemon-reload')],
  showFailure: (service) => ['journalctl', ...scopeOf(service), '-u', unitOf(service)],
};
