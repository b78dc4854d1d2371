import { html } from 'hono/html';
import { exactDuration } from '../../../base/exact-units.js';
import type { FieldErrors } from '../../advert.js';
import { FINDER_LIMITS as LIMITS } from '../../limits.js';
import { API_PATH, type Draft } from '../../messages.js';
import type { Caller } from '../request.js';
import { command, field, type Field, type Html, page, terms } from './layout.js';
import type { Form } from './register-form.js';

const MODES = [
  ['any', 'As the partner wishes'],
  ['active', 'Yes (active)'],
  ['passive', 'Never (passive)'],
] as const;

export function formPage({ base }: Caller, form: Form, errors: FieldErrors = {}): Html {
  const ask = (name: keyof Form, label: string, hint: string, more: Partial<Field> = {}): Html =>
    field({ name, label, hint, value: form[name], error: errors[name], ...more });
  const hasError = Object.keys(errors).length > 0;
  return page(
    base,
    'Post an offer',
    html`<div class="narrow">
      <h1>Post an offer</h1>
      <p class="lead">
        Fill in your terms. You then get one command, with which your own node signs and publishes them.
      </p>
      ${hasError && html`<p class="card bad" role="alert">Nothing was saved. Please mend the fields that are marked.</p>`}
      <form class="card" method="post" action="${base}/register">
        <fieldset>
          <legend>Who you are</legend>
          <div class="fields">
            ${ask('name', 'Name', 'What your offer is called.', { required: true, maxLength: LIMITS.name })}
            ${ask('region', 'Region', 'Optional. A country or a town.', { maxLength: LIMITS.region })}
            ${ask('note', 'Note', 'Optional. Say, when your machine is on.', { maxLength: LIMITS.note })}
            ${ask('contact', 'Public contact address', 'Optional. Fill it in only if everyone may see it.', { maxLength: LIMITS.contact })}
          </div>
        </fieldset>
        <fieldset>
          <legend>What you want of each partner</legend>
          <div class="fields">
            ${ask('minBytes', 'Minimum space', 'The least that is worth a contract.', { required: true })}
            ${ask('maxBytes', 'Maximum space', 'The most that you want of one partner.', { required: true })}
            ${ask('ratio', 'Ratio', 'At 1 you give as much as you get; at 2, half.', { required: true })}
            ${ask('contracts', 'Number of partners', 'With six, you can lose two.', { required: true })}
          </div>
        </fieldset>
        <details ${hasError && 'open'}>
          <summary>More terms</summary>
          <div class="fields">
            ${ask('deleteDelayMs', 'Delete delay', 'How long each side keeps what the other deletes.')}
            ${ask('lifetimeMs', 'Lifetime', 'How long the offer stands. Contracts outlast it.')}
            ${ask('talk', 'I call my partner', 'The talk mode.', { choices: MODES })}
            ${ask('listen', 'My partner may call me', 'The listen mode.', { choices: MODES })}
          </div>
        </details>
        <button>Get my command</button>
      </form>
    </div>`,
  );
}

export function draftPage({ base, url }: Caller, key: string, { advert, lifetimeMs, live }: Draft): Html {
  const code = `${key.slice(0, 4)}-${key.slice(4)}`;
  const title = live ? 'Your offer is live' : 'One command to go';
  const next = live
    ? html`<div class="card good" role="status">
        <p>
          It is signed by the key <code>${live.key}</code>. Keep your daemon running: it accepts the proposals that fit.
        </p>
        <a class="button" href="${base}/offers/${live.offer}">See your offer</a>
      </div>`
    : html`<div class="card" data-draft="${base}${API_PATH}/drafts/${key}">
        <p>Your code, good for ${exactDuration(LIMITS.draftMs)}:<br /><span class="code">${code}</span></p>
        <p>Run this where dibs runs. It shows the terms, signs them with your key, and publishes them.</p>
        ${command('dibs', 'finder', 'register', url, '--code', code)}
        <p class="hint">New to dibs? First run <code>dibs init</code> and <code>dibs start</code>.</p>
        <p class="hint" role="status">This page changes when the offer is live. <a href="">Look now</a></p>
      </div>`;
  return page(
    base,
    title,
    html`<div class="narrow">
      <h1>${title}</h1>
      ${next}
      <section class="card">
        <h2>${advert.name}</h2>
        ${terms(advert, ['Lifetime', exactDuration(lifetimeMs)])}
      </section>
    </div>`,
  );
}
