import { hostname } from 'node:os';
import { DibsError, reasonOf } from '../base/errors.js';
import { decodeText, readPlainFile } from '../base/text.js';
import type { Alert } from './alert.js';
import { JOB_LIMITS } from './limits.js';

export interface MailSettings {
  to: string[];
  from: string | undefined;
  server: { host: string; port?: number } | undefined;
  tls: 'auto' | 'starttls' | 'implicit' | 'none';
  caFile: string | undefined;
  user: string | undefined;
  password: string | undefined;
  passwordFile: string | undefined;
}

const PORTS = { relay: 25, submission: 587, implicit: 465 };

async function passwordOf({ user, password, passwordFile }: MailSettings): Promise<string | undefined> {
  if (user === undefined) return undefined;
  const inFile = passwordFile && decodeText(await readPlainFile(passwordFile, 'password file', JOB_LIMITS.secretBytes));
  const found = inFile === undefined ? password : inFile.trim().split('\n')[0]!.trim();
  if (found) return found;
  throw new DibsError('notify.email.user needs a password, in notify.email.password or notify.email.password_file.');
}

/** Hides the password in a server's error message, which may repeat what the server was sent. */
function withoutPassword(text: string, user = '', password = ''): string {
  const base64 = (plain: string): string => Buffer.from(plain).toString('base64');
  const forms = password ? [base64(`\0${user}\0${password}`), base64(password), password] : [];
  return forms.reduce((clean, form) => clean.replaceAll(form, '(hidden)'), text);
}

/** Certificates are always checked, and a password travels in the clear only with `tls = "none"`. */
export async function sendMail(settings: MailSettings, alert: Alert, signal: AbortSignal): Promise<void> {
  const { server, to, tls, user, caFile } = settings;
  if (!server) throw new DibsError('notify.email.server is not set.');
  const pass = await passwordOf(settings);
  const ca = caFile && decodeText(await readPlainFile(caFile, 'certificate file', JOB_LIMITS.certificateBytes));
  const usual = tls === 'implicit' ? PORTS.implicit : user || tls === 'starttls' ? PORTS.submission : PORTS.relay;
  const { host, port = usual } = server;
  const secure = tls === 'implicit' || (tls === 'auto' && port === PORTS.implicit);
  const { createTransport } = await import('nodemailer');
  const transport = createTransport({
    ...{ host, port, secure, tls: { ca } },
    requireTLS: tls === 'starttls' || (tls === 'auto' && !secure && user !== undefined),
    ignoreTLS: tls === 'none',
    auth: user === undefined ? undefined : { user, pass },
    allowInternalNetworkInterfaces: true,
  });
  try {
    const { rejected } = await transport.sendMail({
      from: { name: 'dibs', address: settings.from ?? (user?.includes('@') ? user : `dibs@${hostname()}`) },
      to: to.map((address) => ({ name: '', address })),
      subject: alert.subject,
      text: `${alert.message}\n`,
      headers: { 'Auto-Submitted': 'auto-generated', 'X-Dibs-Severity': alert.severity, 'X-Dibs-State': alert.state },
      signal,
    });
    // If the server refused only some recipients, a retry would send the alert to the others again and again. So that
    // counts as a failure only for a test.
    if (alert.state === 'test' && rejected.length > 0) throw new Error(`it refused ${rejected.join(', ')}`);
  } catch (error) {
    signal.throwIfAborted();
    const reason = withoutPassword(reasonOf(error), user, pass).replace(/\s+/g, ' ').trim().slice(0, 300);
    throw new DibsError(`The mail server ${host}:${port} did not take it: ${reason.replace(/\.$/, '')}.`);
  } finally {
    transport.close();
  }
}
