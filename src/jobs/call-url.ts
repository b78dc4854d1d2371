import { once } from 'node:events';
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { DibsError, reasonOf } from '../base/errors.js';
import { VERSION } from '../base/version.js';

interface Request {
  method: 'GET' | 'POST';
  headers?: OutgoingHttpHeaders;
  body?: Buffer;
}

/**
 * Makes one request, and follows no redirect. Errors name only the host: the rest of the address is a secret.
 * @param what How errors name the service, such as "webhook".
 */
export async function callUrl(
  what: string,
  target: URL,
  { method, headers, body }: Request,
  signal: AbortSignal,
): Promise<void> {
  const options = { method, headers: { ...headers, 'user-agent': `dibs/${VERSION}` }, signal, agent: false };
  const { request } = await (target.protocol === 'https:' ? import('node:https') : import('node:http'));
  let status: number;
  try {
    const sending = request(target, options).on('error', () => undefined);
    const [response] = (await once(sending.end(body), 'response')) as [IncomingMessage];
    status = response.statusCode ?? 0;
    response.destroy();
  } catch (error) {
    signal.throwIfAborted();
    throw new DibsError(`The ${what} at ${target.host} cannot be reached: ${reasonOf(error)}.`);
  }
  if (status < 200 || status > 299)
    throw new DibsError(`The ${what} at ${target.host} answered with status ${status}.`);
}
