import { UsageError } from '../base/errors.js';
import { SEVERITIES } from '../jobs/alert.js';
import { JOB_LIMITS } from '../jobs/limits.js';
import { WEBHOOK_FORMATS } from '../jobs/webhook-formats.js';
import {
  choice,
  commands,
  duration,
  line,
  list,
  optional,
  parsePath,
  timeLimit,
  type TomlValue,
} from './setting-kinds.js';

/** A bare address, which can mean only one recipient in a header or an SMTP command. */
function mailAddress(written: TomlValue): string {
  const text = line(written).replace(/^[^<>]*<([^<>]*)>$/, '$1');
  if (text.length <= 254 && /^[^\s@<>()[\],;:"\\]+@[^\s@<>()[\],;:"\\]+$/.test(text)) return text;
  throw new UsageError(`"${text.slice(0, 100)}" is not an e-mail address. Write it like me@example.org.`);
}

function mailAddresses(written: TomlValue): string[] {
  const addresses = list(written).flatMap((each) => each.split(',').filter((part) => part.trim() !== ''));
  if (addresses.length > JOB_LIMITS.recipients)
    throw new UsageError(`There are more than ${JOB_LIMITS.recipients} addresses.`);
  return addresses.map(mailAddress);
}

/** The error does not quote what was written, because that may have a password in it. */
function mailServer(written: TomlValue): { host: string; port?: number } {
  const [, name, bracketed, digits] = /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d+))?$/i.exec(line(written)) ?? [];
  const host = name ?? bracketed;
  const port = digits === undefined ? undefined : Number(digits);
  if (host && port !== 0 && (port ?? 0) <= 65_535) return { host: host.toLowerCase(), port };
  throw new UsageError('Write it as HOST or HOST:PORT, like mail.example.org:587.');
}

function webhookUrl(written: TomlValue): string {
  const text = line(written);
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text;
  throw new UsageError('It is not an address that starts with http:// or https://.');
}

const severity = choice('warning', SEVERITIES);
const file = optional('', [''], parsePath);
const secret = { ...optional('', [''], String), secret: true };

export const NOTIFY_SETTINGS = {
  'notify.delay': duration('1h'),
  'notify.stale_after': timeLimit('3d'),
  'notify.email.to': { fallback: [], parse: mailAddresses },
  'notify.email.from': optional('', [''], mailAddress),
  'notify.email.server': optional('', [''], mailServer),
  'notify.email.tls': choice('auto', ['auto', 'starttls', 'implicit', 'none']),
  'notify.email.ca_file': file,
  'notify.email.user': optional('', [''], line),
  'notify.email.password': secret,
  'notify.email.password_file': file,
  'notify.email.severity': severity,
  'notify.webhook.url': { ...optional('', [''], webhookUrl), secret: true },
  'notify.webhook.format': choice('json', WEBHOOK_FORMATS),
  'notify.webhook.secret': secret,
  'notify.webhook.severity': severity,
  'notify.heartbeat.url': { ...optional('', [''], webhookUrl), secret: true },
  'notify.heartbeat.every': duration('15m', 1000),
  'notify.command.run': commands,
  'notify.command.severity': severity,
};
