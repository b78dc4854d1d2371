import type { Alert } from './alert.js';

export const WEBHOOK_FORMATS = ['json', 'slack', 'discord', 'ntfy'] as const;
export type WebhookFormat = (typeof WEBHOOK_FORMATS)[number];

/** An alert as one service wants it. */
export interface WebhookPost {
  body: string;
  headers: Record<string, string>;
  /** To be added to the address. */
  query?: Record<string, string>;
}

/** Slack splits a longer text into several messages. */
const SLACK_CHARACTERS = 4000;
/** Discord refuses a longer one. */
const DISCORD_CHARACTERS = 2000;
/** At 4,096 bytes ntfy makes an attachment of the message. */
const NTFY_BYTES = 4000;
const DISCORD_SUPPRESS_EMBEDS = 4;
const NTFY_LOOKS = {
  info: { priority: 'low', tags: 'information_source' },
  warning: { priority: 'default', tags: 'warning' },
  error: { priority: 'high', tags: 'rotating_light' },
  cleared: { priority: 'default', tags: 'white_check_mark' },
};
const GAP = ' […] ';
const SLACK_ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };

/** Whole characters. Half of one, as a shortened subject may end with, is replaced, since services refuse it. */
const charactersOf = (text: string): string[] => [...Buffer.from(text).toString()];

/** Slack takes angle brackets for mentions and links. */
const escapeForSlack = (character: string): string => SLACK_ESCAPES[character] ?? character;

/** Discord reads Markdown, in which a file's name could hide text or pose as a link. */
const escapeForDiscord = (character: string): string => character.replace(/[\\*_~`|<>[\]#@-]/, '\\$&');

/**
 * Joins the pieces, and leaves out the middle if they exceed `limit`. The start of an alert says what happened, and its
 * end what to do and how the backup stands. A piece is never split, so neither is a character or its escape.
 */
function fitted(pieces: string[], limit: number, sizeOf = (text: string): number => text.length): string {
  const whole = pieces.join('');
  if (sizeOf(whole) <= limit) return whole;
  const half = (from: string[]): string[] => {
    let room = (limit - sizeOf(GAP)) / 2;
    let count = 0;
    while (sizeOf(from[count]!) <= room) {
      room -= sizeOf(from[count]!);
      count++;
    }
    return from.slice(0, count);
  };
  return [...half(pieces), GAP, ...half(pieces.toReversed()).reverse()].join('');
}

/** Anything but plain ASCII is encoded as in RFC 2047, and so is text that ntfy would take for such an encoding. */
function headerValue(text: string): string {
  const isPlain = /^[ -~]*$/.test(text) && !text.includes('=?');
  return isPlain ? text : `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;
}

const asJson = (value: object): WebhookPost => ({
  body: JSON.stringify(value),
  headers: { 'content-type': 'application/json' },
});

/** Names of files and peers come from others, so each format keeps them from acting as markup, mentions or headers. */
export function postOf(alert: Alert, format: WebhookFormat): WebhookPost {
  const characters = charactersOf(`${alert.subject}\n${alert.message}`);
  switch (format) {
    case 'json':
      return asJson({ ...alert, text: characters.map(escapeForSlack).join('') });
    case 'slack':
      return asJson({
        text: fitted(characters.map(escapeForSlack), SLACK_CHARACTERS),
        mrkdwn: false,
        unfurl_links: false,
        unfurl_media: false,
      });
    case 'discord': {
      const content = fitted(characters.map(escapeForDiscord), DISCORD_CHARACTERS);
      const post = asJson({ content, allowed_mentions: { parse: [] }, flags: DISCORD_SUPPRESS_EMBEDS });
      // Without `wait`, Discord answers with success even if it does not keep the message.
      return { ...post, query: { wait: 'true' } };
    }
    case 'ntfy':
      return {
        body: fitted(charactersOf(alert.message), NTFY_BYTES, (text) => Buffer.byteLength(text)),
        headers: {
          'content-type': 'text/plain; charset=utf-8',
          // ntfy allows a title of 1 KB, which a subject never reaches.
          title: headerValue(alert.subject),
          ...NTFY_LOOKS[alert.state === 'cleared' ? 'cleared' : alert.severity],
        },
      };
  }
}
