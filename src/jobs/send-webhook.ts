import { createHmac } from 'node:crypto';
import type { Alert } from './alert.js';
import { callUrl } from './call-url.js';
import { postOf, type WebhookFormat } from './webhook-formats.js';

/** Posts the alert. */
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
    ...(secret && { 'x-dibs-signature': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}` }),
  };
  await callUrl('webhook', target, { method: 'POST', headers, body }, signal);
}
