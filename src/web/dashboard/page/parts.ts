import { type Child, h } from './dom.js';
import { retryFailed } from './state.js';
import { fromNow, momentOf, visible } from './words.js';

export type Tone = 'good' | 'warn' | 'bad' | '';

/** A name that somebody else chose. It cannot change the direction of the text around it. */
export const named = (name: string): Child => h('bdi', '', visible(name));

export const badge = (text: string, tone: Tone = ''): Child => h('span', `badge ${tone}`, text);

/** For screen readers: tells the button from others with the same label. */
export const button = (label: string, onclick: (event: Event) => unknown, look = 'plain', about?: string): Child =>
  h('button', { type: 'button', class: look, onclick, 'aria-label': about && `${label} ${about}` }, label);

export const linkButton = (label: string, href: string, look = 'plain'): Child =>
  h('a', { class: `button ${look}`, href }, label);

export const actions = (...children: Child[]): Child => h('div', 'actions', children);

export const heading = (title: string, ...more: Child[]): Child =>
  h('div', 'row heading', h('h1', { tabindex: -1 }, title), actions(more));

export const card = (title: string, beside: Child, ...children: Child[]): Child =>
  h('section', { class: 'card', 'data-key': title }, h('div', 'row title', h('h2', '', title), beside), children);

export const empty = (...children: Child[]): Child => h('p', 'empty soft', children);

export const fact = (term: string, ...value: Child[]): Child => h('div', '', h('dt', '', term), h('dd', '', value));

export const when = (time: string | null, now: number, never = 'never'): Child =>
  time === null ? never : h('time', { datetime: time, title: momentOf(time) }, fromNow(time, now));

/** Without a total it shows only that something is going on. */
export const bar = (label: string, done: number, total: number | undefined): Child =>
  h('progress', { 'aria-label': label, max: total || undefined, value: total ? done : undefined });

/** A column whose heading starts with `~` is left out on a phone. */
export function table(look: string, headings: string[], rows: Child[][]): Child {
  const classOf = (column: number): string => (headings[column]!.startsWith('~') ? 'wide' : '');
  const head = headings.map((text, column) => h('th', classOf(column), text.replace('~', '')));
  const rowOf = (cells: Child[]): Child => h('tr', '', ...cells.map((cell, column) => h('td', classOf(column), cell)));
  return h('table', look, h('thead', '', h('tr', '', head)), h('tbody', '', rows.map(rowOf)));
}

/** One of the daemon's messages, with the commands in it set as code. */
export function message(text: string): Child {
  const parts = visible(text.replaceAll('\n', ' ')).split(/"(dibs [^"]+)"|(?<=: )((?:dibs|sysctl) .+)$/);
  return parts.map((part, index) => (index % 3 === 0 ? part : part && h('code', '', part)));
}

export function loaded<T>(answer: T | Error | undefined, show: (value: T) => Child): Child {
  if (answer === undefined) return empty('Loading…');
  if (!(answer instanceof Error)) return show(answer);
  return h(
    'div',
    { class: 'note bad row', role: 'alert' },
    h('span', '', message(answer.message)),
    button('Try again', retryFailed, 'plain small'),
  );
}

export function copyable(text: string): Child {
  const copy = async ({ target }: Event): Promise<void> => {
    const said = await navigator.clipboard.writeText(text).then(
      () => 'Copied',
      () => 'Copy it by hand',
    );
    (target as HTMLElement).textContent = said;
  };
  return h('div', 'command', h('code', '', text), button('Copy', copy, ''));
}
