import { dirname, resolve } from 'node:path';
import { UsageError } from '../base/errors.js';
import type { Dibsrc, DibsrcName } from '../jobs/import/dibsrc.js';
import type { LeftOut } from '../jobs/import/left-out.js';
import { DEFAULT_PORT, formatAddress, parseAddress } from '../peer/addresses.js';
import type { Config } from './config.js';
import { parsePath, type TomlValue } from './setting-kinds.js';
import { type SettingKey, SETTINGS } from './settings.js';

export interface DibsrcSetting {
  name: DibsrcName;
  line: number;
  key: SettingKey;
  value: TomlValue;
}

function seconds(text: string): string {
  if (!/^\d+(\.\d+)?$/.test(text)) throw new UsageError(`"${text}" is not a number of seconds.`);
  return `${text}s`;
}

function portOf(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535) return Number(text);
  throw new UsageError(`"${text}" is not a port from 1 to 65535.`);
}

const isLoopback = (host: string): boolean => /^(localhost|127\.[\d.]+|::1)$/.test(host);

/**
 * What dibsrc.py says, as settings of config.toml. A value that no setting can take is reported in `leftOut`, with
 * `matters` set.
 * @param listen The `listen` of config.toml, if it overrides dibsrc.py. Its port is then the one to announce.
 */
export function settingsOf(
  { file, values }: Dibsrc,
  listen?: Config['written']['listen'],
): { settings: DibsrcSetting[]; leftOut: LeftOut[] } {
  const settings: DibsrcSetting[] = [];
  const leftOut: LeftOut[] = [];
  const take = (name: DibsrcName, key: SettingKey, convert: (text: string) => TomlValue = (text) => text): void => {
    if (!values[name]) return;
    const { text, line } = values[name];
    try {
      const value = convert(text);
      SETTINGS[key].parse(value);
      settings.push({ name, line, key, value });
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      leftOut.push({ file, line, directive: name, reason: error.message.replace(/\.$/, ''), matters: true });
    }
  };
  const folder = (text: string): string => resolve(dirname(file), parsePath(text));
  // If `hostname` is a loopback name, only this machine can call it, so the node listens on no other interface.
  const ownHost = values.hostname?.text.toLowerCase().replace('localhost', '127.0.0.1') ?? '';
  const host = isLoopback(ownHost) ? ownHost : '0.0.0.0';
  take('daemonPort', 'listen', (text) => formatAddress({ host, port: portOf(text) }));
  if (!values.daemonPort && isLoopback(ownHost))
    take('hostname', 'listen', () => formatAddress({ host, port: DEFAULT_PORT }));
  const port = SETTINGS.listen.parse(listen ?? settings[0]?.value ?? SETTINGS.listen.fallback)?.port ?? DEFAULT_PORT;
  take('hostname', 'announce', (text) => formatAddress({ host: parseAddress(text).host, port }));
  take('dibsAdmin', 'notify.email.to');
  take('smtpServer', 'notify.email.server');
  take('autoBackupDir', 'watch.folder', folder);
  take('recoveryDir', 'recovery_folder', folder);
  take('redundantPieces', 'redundant_pieces', (text) => SETTINGS.redundant_pieces.parse(text));
  take('pollInterval', 'poll_interval', seconds);
  take('probePeriod', 'audit.every', seconds);
  take('defaultContractServerURL', 'finders', (text) => SETTINGS.finders.parse(text));
  return { settings, leftOut };
}
