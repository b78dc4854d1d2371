import type { Result } from '../methods.js';
import { ask } from './daemon.js';
import { type Child, h, svg } from './dom.js';
import { calling, field, form, tellFailure, type Typed } from './forms.js';
import { actions, badge, button, card, heading } from './parts.js';
import { type LiveStatus, redraw } from './state.js';

type Kit = Result<'kit'>;

/** It has the secret key, so it is fetched only when asked for, and dropped on leaving the view. */
let shown: Kit | undefined;

export const forgetKit = (): void => (shown = undefined);

async function make(typed: Typed): Promise<void> {
  if (typed('passphrase') !== typed('again')) return tellFailure(new Error('The two passphrases differ.'));
  shown = (await ask('kit', { passphrase: typed('passphrase') || undefined }).catch(tellFailure)) ?? undefined;
  redraw();
}

function save({ text }: Kit): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'text/plain' }));
  h('a', { href, download: 'dibs-kit.txt' }).click();
  URL.revokeObjectURL(href);
}

function sheet({ text, codes }: Kit): Child {
  const pictures = codes.map(({ modules, path }, index) =>
    svg(
      'svg',
      { viewBox: `0 0 ${modules} ${modules}`, role: 'img', 'aria-label': `QR code ${index + 1} of ${codes.length}` },
      svg('path', { d: path }),
    ),
  );
  const how = codes.length > 1 ? 'Scan the codes in order into one file.' : 'Scan the code into a file.';
  return h(
    'article',
    { class: 'sheet', 'data-key': 'sheet' },
    h('h2', '', 'dibs recovery kit'),
    h('pre', '', text),
    h('div', 'codes', pictures),
    h('p', '', `${how} That file is the kit, just as the text above is.`),
  );
}

function request({ keyIsProtected }: LiveStatus): Child {
  const options = { type: 'password', optional: !keyIsProtected } as const;
  const hint = keyIsProtected
    ? 'Your key has one, so the kit needs one too.'
    : 'Optional. If you forget it, the kit is useless.';
  return form(
    '',
    make,
    h(
      'div',
      'fields',
      field('passphrase', 'Passphrase', { ...options, hint }),
      field('again', 'The same again', options),
    ),
    actions(h('button', '', 'Show the kit')),
  );
}

export function kit(live: LiveStatus): Child {
  const made = shown;
  const state = live.kitSaved ? badge('a usable kit is saved', 'good') : badge('no usable kit is saved', 'warn');
  const about =
    'The kit has your secret key and the way to your peers. After a fire it is all that you need, and without it ' +
    'nothing can be recovered. Print it, or copy it somewhere away from this machine.';
  return [
    heading('Recovery kit'),
    card(
      'One page that brings everything back',
      state,
      h('p', 'soft', about),
      made?.ways.length === 0 && h('p', 'note warn', 'This kit leads to no peer yet. Make it again once you have one.'),
      made
        ? actions(
            button('Print', () => print(), ''),
            button('Save as a file', () => save(made)),
            made.ways.length > 0 && button('I have put it somewhere safe', calling('kitSaved', { ways: made.ways })),
          )
        : request(live),
    ),
    made && sheet(made),
  ];
}
