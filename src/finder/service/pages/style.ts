/** The look of every page of dibs: colours, type, buttons, forms and cards. */
export const BASE_STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f7f4; --card: #fff; --ink: #1b2320; --soft: #55615b; --line: #dbe0da; --edge: #7c8882;
  --accent: #0b6b4d; --on-accent: #fff; --tint: #e3f2ea;
  --warn: #7d4f00; --warn-tint: #fdf1d7; --bad: #ab2219; --bad-tint: #fde9e6; --code: #17211d;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --page: #111614; --card: #1a211e; --ink: #e7ece9; --soft: #a3b0a9; --line: #2e3833; --edge: #74817a;
    --accent: #62d4a6; --on-accent: #06241a; --tint: #173528;
    --warn: #f0c266; --warn-tint: #372c12; --bad: #ff9d93; --bad-tint: #3d1c19; --code: #090d0b;
  }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0; background: var(--page); color: var(--ink); font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: clamp(1.5rem, 4vw, 2.1rem); line-height: 1.2; letter-spacing: -0.02em; margin: 0 0 0.5rem; }
h2 { font-size: 1.125rem; margin: 0 0 0.5rem; }
p { margin: 0 0 1rem; }
a { color: var(--accent); text-underline-offset: 0.15em; }
code { font: 0.9em ui-monospace, monospace; }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
.skip { position: absolute; top: -4rem; padding: 0.5rem 1rem; background: var(--card); }
.skip:focus { top: 0; }
.soft, .hint { color: var(--soft); }
.hint { font-size: 0.875rem; margin: 0.25rem 0 0; }
.brand { font-size: 1.25rem; font-weight: 700; color: var(--ink); text-decoration: none; display: flex; gap: 0.5rem; align-items: center; }
.brand span { font-weight: 400; color: var(--soft); }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 12px; padding: 1.25rem; margin: 0 0 1rem; min-width: 0; }
.card > :last-child { margin-bottom: 0; }
.badge { font-size: 0.8rem; font-weight: 600; padding: 0.1rem 0.6rem; border-radius: 1rem; white-space: nowrap; color: var(--soft); background: var(--page); }
.good { color: var(--accent); background: var(--tint); }
.warn { color: var(--warn); background: var(--warn-tint); }
.bad { color: var(--bad); background: var(--bad-tint); }
button, .button {
  font: inherit; font-weight: 600; min-height: 2.75rem; padding: 0.5rem 1.1rem; border-radius: 8px; cursor: pointer; white-space: nowrap;
  display: inline-flex; align-items: center; justify-content: center; text-decoration: none;
  border: 1px solid var(--accent); background: var(--accent); color: var(--on-accent);
}
button.plain, .button.plain { background: var(--card); color: var(--ink); border-color: var(--edge); }
button:hover, .button:hover { filter: brightness(1.08); }
label { display: block; font-weight: 600; font-size: 0.9rem; margin-bottom: 0.25rem; }
input, select { font: inherit; width: 100%; min-height: 2.75rem; padding: 0.5rem 0.7rem; border: 1px solid var(--edge); border-radius: 8px; background: var(--card); color: inherit; }
input[aria-invalid='true'] { border: 2px solid var(--bad); }
.fault { color: var(--bad); font-size: 0.875rem; font-weight: 600; margin: 0.25rem 0 0; }
.fields { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fit, minmax(min(100%, 14rem), 1fr)); }
.row { display: flex; flex-wrap: wrap; gap: 0.75rem; align-items: center; justify-content: space-between; }
.command { display: flex; gap: 1rem; align-items: center; margin: 0 0 1rem; padding: 0.75rem 1rem; border-radius: 8px; background: var(--code); color: #e7ece9; }
.command code { flex: 1; user-select: all; }
.command button { min-height: 2.25rem; padding: 0 0.8rem; }
dl { margin: 0; }
dt { color: var(--soft); font-size: 0.875rem; }
dd { margin: 0; }
`;

export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="8" fill="#0b6b4d"/><g fill="#fff"><circle cx="16" cy="8" r="3"/><circle cx="23" cy="12" r="3"/><circle cx="23" cy="20" r="3" opacity=".55"/><circle cx="16" cy="24" r="3" opacity=".55"/><circle cx="9" cy="20" r="3"/><circle cx="9" cy="12" r="3"/></g></svg>`;
