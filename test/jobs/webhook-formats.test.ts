import { createHmac } from 'node:crypto';
import { expect, test } from 'vitest';
import { sendWebhook } from '../../src/jobs/send-webhook.js';
import { TestGrid } from '../support/grid.js';
import { webhookServer } from '../support/jobs.js';
import { never } from '../support/upkeep.js';

const ALERT = {
  node: 'owner',
  alert: 'protection',
  severity: 'error',
  state: 'raised',
  subject: '[dibs owner] Data is lost',
  message: 'Run dibs repair.',
  time: '2026-03-01T12:00:00.000Z',
};
const NAME = '<!channel> @everyone <@1> [bank](http://127.0.0.1) ||*x*|| & `y`';

/** What a server on loopback gets. */
async function posted(format, fields = {}) {
  const hook = await webhookServer();
  await sendWebhook({ url: `${hook.url}?thread_id=7`, secret: 'key', format }, { ...ALERT, ...fields } as never, never);
  const [post] = hook.posts;
  expect(post.headers['x-dibs-signature']).toBe(
    `sha256=${createHmac('sha256', 'key').update(post.body).digest('hex')}`,
  );
  return post;
}

test('the setting chooses the format, which is json unless it is set', async () => {
  const hook = await webhookServer();
  const machine = await new TestGrid().add('node', { settings: { 'notify.webhook.url': hook.url } });
  await machine.call('notifyTest');
  await machine.set({ 'notify.webhook.format': 'discord' });
  await machine.call('notifyTest');
  expect(hook.posts).toMatchObject([
    { node: 'node', state: 'test' },
    { content: expect.stringContaining('dibs node') },
  ]);
});

test('Slack gets plain text, with no mention or link', async () => {
  const { body, headers } = await posted('slack', { message: NAME });
  expect(headers['content-type']).toBe('application/json');
  expect(JSON.parse(body)).toEqual({
    text: `${ALERT.subject}\n&lt;!channel&gt; @everyone &lt;@1&gt; [bank](http://127.0.0.1) ||*x*|| &amp; \`y\``,
    mrkdwn: false,
    unfurl_links: false,
    unfurl_media: false,
  });
});

test('Discord gets content in which nothing is markup or mentions anyone, and is asked to confirm', async () => {
  const { body, content, url } = await posted('discord', { message: NAME });
  expect(JSON.parse(body)).toEqual({ content, allowed_mentions: { parse: [] }, flags: 4 });
  expect(content.replace(/\\(.)/g, '$1')).toBe(`${ALERT.subject}\n${NAME}`);
  expect(content.replace(/\\./g, '')).not.toMatch(/[<>@[\]|*`]/);
  expect(url).toMatch(/\?thread_id=7&wait=true$/);
});

test('ntfy gets the message as it is, and a title that cannot add a header', async () => {
  const { body, headers } = await posted('ntfy', { message: NAME });
  expect(String(body)).toBe(NAME);
  expect(headers).toMatchObject({
    title: ALERT.subject,
    priority: 'high',
    'content-type': 'text/plain; charset=utf-8',
  });
  expect((await posted('ntfy', { state: 'cleared' })).headers).toMatchObject({
    priority: 'default',
    tags: 'white_check_mark',
  });
  for (const subject of ['a\r\nClick: http://127.0.0.1', 'Zoë 😀', '=?UTF-8?Q?a=0Ab?=']) {
    const { title, click } = (await posted('ntfy', { subject })).headers;
    expect([title, click]).toEqual([`=?UTF-8?B?${Buffer.from(subject).toString('base64')}?=`, undefined]);
  }
});

test.each([
  ['slack', 4000, ({ text }) => text, (text) => text.length, /^(😀|&amp;|\*)+$/u],
  ['discord', 2000, ({ content }) => content, (text) => text.length, /^(😀|&|\\\*)+$/u],
  ['ntfy', 4095, ({ body }) => String(body), Buffer.byteLength, /^(😀|&|\*)+$/u],
])(
  'a long alert fits %s, and keeps its start, its end and whole characters',
  async (format, limit, textOf, sizeOf, whole) => {
    const text = textOf(await posted(format, { message: `START${'😀&*'.repeat(3000)}END` }));
    expect(sizeOf(text)).toBeLessThanOrEqual(limit);
    for (const half of /START(.*) \[…\] (.*)END$/.exec(text).slice(1)) expect(half).toMatch(whole);
  },
);
