import { appendFileSync, renameSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { LogReader } from '../../src/node/read-log.js';
import { scratch } from '../support/scratch.js';

test('following the log misses no line when it is rotated, or written in halves', async () => {
  const path = `${scratch()}/dibs.log`;
  const line = (msg) => `${JSON.stringify({ level: 40, time: '2026-03-01T00:00:00.000Z', msg })}\n`;
  const reader = new LogReader(path);
  onTestFinished(() => reader.close());
  const more = async () => {
    const messages = [];
    for await (const { message } of reader.more()) messages.push(message);
    return messages.join();
  };
  appendFileSync(`${path}.1`, `${line('a')}{"torn\n`);
  appendFileSync(path, line('b') + line('c').slice(0, 9));
  expect(await more()).toBe('a,b');
  appendFileSync(path, line('c').slice(9));
  renameSync(path, `${path}.1`);
  appendFileSync(path, line('d'));
  expect([await more(), await more()]).toEqual(['c,d', '']);
});
