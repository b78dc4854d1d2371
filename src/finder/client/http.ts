import type { IncomingMessage } from 'node:http';
import type { Clock } from '../../base/clock.js';
import { withController } from '../../base/waiting.js';
import { FINDER_LIMITS } from '../limits.js';

export interface Answer {
  status: number;
  text: string;
}

/** One GET, or with a body one POST. It follows no redirect, and is bounded in time and size. */
export function exchange(url: string, body: object | undefined, clock: Clock, parent: AbortSignal): Promise<Answer> {
  return withController([parent], async (controller) => {
    const { signal } = controller;
    const cancel = clock.after(FINDER_LIMITS.requestMs, () =>
      controller.abort(new Error('it does not answer in time')),
    );
    try {
      const { request } = url.startsWith('https:') ? await import('node:https') : await import('node:http');
      const options = {
        method: body ? 'POST' : 'GET',
        headers: { 'content-type': 'application/json' },
        agent: false,
        signal,
      };
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        request(url, options, resolve)
          .on('error', reject)
          .end(body && JSON.stringify(body)),
      );
      const parts: Buffer[] = [];
      let bytes = 0;
      for await (const part of response as AsyncIterable<Buffer>) {
        bytes += part.length;
        if (bytes > FINDER_LIMITS.answerBytes) throw new Error('its answer is too long');
        parts.push(part);
      }
      return { status: response.statusCode ?? 0, text: Buffer.concat(parts).toString() };
    } catch (error) {
      signal.throwIfAborted();
      throw error;
    } finally {
      cancel();
    }
  });
}
