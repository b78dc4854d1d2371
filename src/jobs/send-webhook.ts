import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { DibsError, reasonOf } from '../base/errors.js';
import { VERSION } from '../base/version.js';
import type { Alert } from './alert.js';
import { postOf, type WebhookFormat } from './webhook-formats.js';

/** Posts the alert, and follows no redirect. Errors name only the host: the rest of the address is a secret. */
export async function sendWebhook(
  { url, secret, format }: { url: string; secret: string | undefined; format: WebhookFormat },
  alert: Alert,
  signal: AbortSignal,
): Promise<void> {
  const target = new URL(url);
  const post = postOf(alert, format);
  for (const [name, value] of Object.entries(post.query ?? {})) target.searchParams.set(name, value);
  const body = Buffer.from(post.body);
  const headers = {
    ...post.headers,
    'content-length': body.length,
    'user-agent': `dibs/${VERSION}`,
    ...(secret && { 'x-dibs-signature': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}` }),
  };
  const { request } = await (target.protocol === 'https:' ? import('node:https') : import('node:http'));
  let status: number;
  try {
    const posting = request(target, { method: 'POST', headers, signal, agent: false }).on('error', () => undefined);
    const [response] = (await once(posting.end(body), 'response')) as [IncomingMessage];
    status = response.statusCode ?? 0;
    response.destroy();
  } catch (error) {
    signal.throwIfAborted();
    throw new DibsError(`The webhook at ${target.host} cannot be reached: ${reasonOf(error)}.`);
  }
  if (status < 200 || status > 299)
    throw new DibsError(`The webhook at ${target.host} answered with status ${status}.`);
}
