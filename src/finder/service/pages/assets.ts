import { BASE_STYLE, ICON } from './style.js';

const STYLE = `${BASE_STYLE}
header, main, footer { max-width: 66rem; margin: auto; padding: 1rem; }
header nav { display: flex; gap: 1.25rem; align-items: center; }
footer { color: var(--soft); font-size: 0.875rem; padding-block: 2rem; }
.lead { font-size: 1.1rem; color: var(--soft); max-width: 44rem; }
.narrow { max-width: 46rem; margin-inline: auto; }
.filters { display: grid; gap: 0.75rem; align-items: end; grid-template-columns: repeat(auto-fit, minmax(8.5rem, 1fr)); }
.offers { list-style: none; padding: 0; margin: 0 0 1rem; display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(min(100%, 19rem), 1fr)); }
.offers .card { position: relative; margin: 0; }
.offers .card:hover { border-color: var(--accent); }
.offers h3 { margin: 0; font-size: 1.05rem; }
.offers h3 a { text-decoration: none; }
.offers h3 a::after { content: ''; position: absolute; inset: 0; }
.offers p { margin: 0.75rem 0 0; font-size: 0.9rem; }
.offers .region { margin: 0 0 0.75rem; }
.offers dl { display: grid; grid-template-columns: 3fr 2fr; gap: 0.5rem 1rem; }
.offers dd { font-weight: 600; }
.terms { display: grid; grid-template-columns: min(30%, 10rem) 1fr; gap: 0.5rem 1rem; align-items: baseline; }
fieldset { border: 0; padding: 0; margin: 0 0 1.5rem; min-width: 0; }
legend { font-size: 1.125rem; font-weight: 700; padding: 0; margin-bottom: 0.75rem; }
summary { cursor: pointer; font-weight: 600; padding: 0.5rem 0; }
details { margin-bottom: 1rem; }
.code { font: 700 2rem ui-monospace, monospace; letter-spacing: 0.1em; }
`;

/** The pages work without it. It adds copy buttons, and shows a registration as live without a reload. */
const SCRIPT = `
for (const code of navigator.clipboard ? document.querySelectorAll('.command code') : []) {
  const button = Object.assign(document.createElement('button'), { type: 'button', textContent: 'Copy' });
  button.onclick = () => navigator.clipboard.writeText(code.textContent).then(() => (button.textContent = 'Copied'));
  code.after(button);
}
const draft = document.querySelector('[data-draft]')?.dataset.draft;
async function look() {
  const answer = await fetch(draft).catch(() => undefined);
  if (answer?.status === 404 || (answer?.ok && (await answer.json()).live)) location.reload();
  else setTimeout(look, 1500);
}
if (draft) look();
`;

export const ASSETS = {
  'style.css': { type: 'text/css; charset=utf-8', text: STYLE },
  'pages.js': { type: 'text/javascript; charset=utf-8', text: SCRIPT },
  'icon.svg': { type: 'image/svg+xml', text: ICON },
};
