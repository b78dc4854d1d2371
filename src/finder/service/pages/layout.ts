import { html } from 'hono/html';
import { shellWord } from '../../../base/text.js';
import type { Advert } from '../../../peer/contracts/offers.js';
import { termRows } from '../../wording.js';

/** Markup. The `html` tag escapes every value that is not markup itself. */
export type Html = ReturnType<typeof html>;

export function page(base: string, title: string, content: Html): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · dibs finder</title>
        <link rel="icon" href="${base}/icon.svg" />
        <link rel="stylesheet" href="${base}/style.css" />
        <script type="module" src="${base}/pages.js"></script>
      </head>
      <body>
        <a class="skip" href="#main">Skip to the content</a>
        <header class="row">
          <a class="brand" href="${base}/"
            ><img src="${base}/icon.svg" alt="" width="28" height="28" />dibs <span>finder</span></a
          >
          <nav aria-label="Main">
            <a href="${base}/">Offers</a><a class="button" href="${base}/register">Post an offer</a>
          </nav>
        </header>
        <main id="main">${content}</main>
        <footer>
          This finder never sees a secret key or a file. Your own node checks the signature of every offer.
        </footer>
      </body>
    </html>`;
}

/** A command to copy. Each word is quoted, so none can be more than one argument. */
export function command(...words: string[]): Html {
  return html`<div class="command"><code>${words.map(shellWord).join(' ')}</code></div>`;
}

export function terms(advert: Advert, ...more: [string, string][]): Html {
  return html`<dl class="terms">
    ${[...termRows(advert), ...more].map(
      ([term, value]) =>
        html`<dt>${term}</dt>
          <dd>${value}</dd>`,
    )}
  </dl>`;
}

export interface Field {
  name: string;
  label: string;
  value?: string;
  hint?: string;
  error?: string;
  /** Pairs of value and label. */
  choices?: readonly (readonly [string, string])[];
  maxLength?: number;
  required?: boolean;
}

export function field({ name, label, value = '', hint, error, choices, maxLength = 64, required }: Field): Html {
  const notes = [error && `${name}-fault`, hint && `${name}-hint`].filter(Boolean).join(' ');
  const shared = html`id="${name}" name="${name}" ${notes && html`aria-describedby="${notes}"`}`;
  const options = choices?.map(
    ([choice, text]) => html`<option value="${choice}" ${choice === value && 'selected'}>${text}</option>`,
  );
  return html`<div>
    <label for="${name}">${label}</label>
    ${
      options
        ? html`<select ${shared}>
            ${options}
          </select>`
        : html`<input
            ${shared}
            value="${value}"
            maxlength="${maxLength}"
            aria-invalid="${String(!!error)}"
            autocomplete="off"
            ${required && 'required'}
          />`
    }
    ${error && html`<p class="fault" id="${name}-fault">${error}</p>`}
    ${hint && html`<p class="hint" id="${name}-hint">${hint}</p>`}
  </div>`;
}

export function problemPage(base: string, status: number, message: string): Html {
  const title = status === 404 ? 'Not found' : 'That did not work';
  return page(
    base,
    title,
    html`<div class="narrow">
      <h1>${title}</h1>
      <p class="lead">${message}</p>
      <a href="${base}/">See all offers</a>
    </div>`,
  );
}
