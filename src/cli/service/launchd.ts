import { homedir } from 'node:os';
import { join } from 'node:path';
import { NICE } from '../../platform/priority.js';
import { MARK, RESTART_SECONDS, type ServiceManager, type ServiceName, type Step, STOP_SECONDS } from './manager.js';

type Value = string | number | boolean | string[] | { [key: string]: Value | undefined };

const escaped = (text: string): string => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

function linesOf(value: Value): string[] {
  const element = (name: string, lines: string[]): string[] => [
    `<${name}>`,
    ...lines.map((line) => `  ${line}`),
    `</${name}>`,
  ];
  if (typeof value === 'string') return [`<string>${escaped(value)}</string>`];
  if (typeof value === 'number') return [`<integer>${value}</integer>`];
  if (typeof value === 'boolean') return [`<${value}/>`];
  if (Array.isArray(value)) return element('array', value.flatMap(linesOf));
  return element(
    'dict',
    Object.entries(value).flatMap(([key, each]) => (each === undefined ? [] : [`<key>${key}</key>`, ...linesOf(each)])),
  );
}

const labelOf = ({ name }: ServiceName): string => `local.${name}`;
const domainOf = ({ system }: ServiceName): string => (system ? 'system' : `gui/${process.getuid!()}`);
const targetOf = (service: ServiceName): string => `${domainOf(service)}/${labelOf(service)}`;
/** `bootout` returns while the job is still ending, and `bootstrap` fails until it has gone. */
const unload = (service: ServiceName): Step[] => [
  { command: ['launchctl', 'bootout', targetOf(service)], mayFail: true },
  { command: ['launchctl', 'print', targetOf(service)], mayFail: true, untilItFails: true },
];

export const launchd: ServiceManager = {
  fileOf: (service) =>
    join(
      service.system ? '/Library/LaunchDaemons' : join(homedir(), 'Library/LaunchAgents'),
      `${labelOf(service)}.plist`,
    ),
  textOf: (service) =>
    [
      '<?xml version="1.0" encoding="UTF-8"?>',
      '<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">',
      `<!-- ${MARK} -->`,
      '<plist version="1.0">',
      ...linesOf({
        Label: labelOf(service),
        UserName: service.user,
        ProgramArguments: service.command,
        EnvironmentVariables: service.environment,
        RunAtLoad: true,
        KeepAlive: { SuccessfulExit: false },
        ThrottleInterval: RESTART_SECONDS,
        ExitTimeOut: STOP_SECONDS,
        Nice: NICE,
        LowPriorityIO: true,
      }),
      '</plist>',
      '',
    ].join('\n'),
  lineForFolder: (folder) => linesOf(folder).join(),
  start: (service) => [
    ...unload(service),
    { command: ['launchctl', 'enable', targetOf(service)] },
    { command: ['launchctl', 'bootstrap', domainOf(service), launchd.fileOf(service)] },
  ],
  stop: unload,
  forget: () => [],
  showFailure: (service) => ['launchctl', 'print', targetOf(service)],
};
