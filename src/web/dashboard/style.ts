const FRAME = `
#page { display: grid; grid-template-columns: 14rem minmax(0, 1fr); min-height: 100vh; background: linear-gradient(var(--card) 0 0) 0 0 / 14rem 100% no-repeat; }
header { position: sticky; top: 0; height: 100vh; display: flex; flex-direction: column; gap: 1.5rem; padding: 1.5rem 1rem; background: var(--card); border-right: 1px solid var(--line); }
.brand { padding: 0 0.6rem; }
.brand::before { content: ''; width: 2rem; height: 2rem; background: url(/icon.svg); }
header nav { display: grid; gap: 0.25rem; }
header nav a { display: flex; gap: 0.75rem; align-items: center; padding: 0.6rem 0.75rem; border-radius: 8px; color: var(--soft); font-weight: 600; text-decoration: none; white-space: nowrap; }
header nav a:hover { background: var(--page); color: var(--ink); }
header nav a[aria-current] { background: var(--tint); color: var(--accent); }
.whoami { margin-top: auto; padding: 0 0.75rem; display: grid; gap: 0.35rem; justify-items: start; min-width: 0; }
main { width: 100%; max-width: 76rem; margin: 0 auto; padding: 1.75rem 2rem; font-size: 0.95rem; }
h1 { font-size: 1.75rem; }
h1:focus-visible { outline: none; }
h3 { font-size: 1rem; margin: 0 0 0.25rem; }
.heading { margin-bottom: 1.25rem; }
.heading h1, .title h2 { margin: 0; }
.title { margin-bottom: 0.75rem; }
.title h2 { display: flex; gap: 0.6rem; align-items: center; font-size: 1.05rem; }
.halves { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 22rem), 1fr)); gap: 0 1rem; }
.tiles { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 18rem), 1fr)); gap: 0 1rem; }
`;

const PARTS = `
.icon { width: 1.25rem; height: 1.25rem; flex: none; fill: none; stroke: currentColor; stroke-width: 1.8; stroke-linecap: round; stroke-linejoin: round; }
.unseen, .search label { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); white-space: nowrap; }
.actions { display: flex; flex-wrap: wrap; gap: 0.5rem; align-items: center; }
.actions:empty { display: none; }
button, .button { min-height: 2.5rem; padding: 0.4rem 1rem; }
button.small, .button.small { min-height: 2rem; padding: 0.2rem 0.7rem; font-size: 0.85rem; }
button.plain:hover, .button.plain:hover { background: var(--page); filter: none; }
button.danger { background: var(--bad); border-color: var(--bad); color: var(--card); }
button.link { display: inline; min-height: 1.5rem; padding: 0; border: 0; background: none; color: inherit; font-weight: 400; white-space: normal; text-align: left; }
button.link:hover { text-decoration: underline; }
.below { display: block; margin: 0; }
.grow { flex: 1; min-width: 0; }
.empty { text-align: center; padding: 1.5rem 0; margin: 0; }
.note { padding: 0.6rem 0.8rem; border-radius: 8px; font-size: 0.9rem; }
p code { padding: 0.1rem 0.3rem; border-radius: 4px; background: color-mix(in srgb, var(--edge) 14%, transparent); }
pre { margin: 0 0 1rem; padding: 0.8rem 1rem; max-height: 50vh; overflow: auto; border-radius: 8px; background: var(--code); color: #e7ece9; font: 0.8rem/1.6 ui-monospace, monospace; white-space: pre-wrap; }
progress { appearance: none; display: block; width: 100%; height: 0.4rem; margin-top: 0.35rem; border: 0; border-radius: 1rem; overflow: hidden; background: var(--line); }
progress::-webkit-progress-bar { background: none; }
progress::-webkit-progress-value { background: var(--accent); border-radius: 1rem; }
progress::-moz-progress-bar { background: var(--accent); }
progress:indeterminate::-moz-progress-bar { background: none; }
progress:indeterminate { background: linear-gradient(90deg, var(--line) 35%, var(--accent), var(--line) 65%) 0 0 / 200% 100%; }
@media (prefers-reduced-motion: no-preference) { progress:indeterminate { animation: drift 1.6s linear infinite; } }
@keyframes drift { to { background-position: -200% 0; } }
table { width: 100%; border-collapse: collapse; }
th { text-align: left; font-size: 0.8rem; font-weight: 600; color: var(--soft); white-space: nowrap; }
th, td { padding: 0.45rem 1rem 0.45rem 0; border-bottom: 1px solid var(--line); }
tbody tr:last-child td { border-bottom: 0; }
td:not(:first-child) { white-space: nowrap; color: var(--soft); font-size: 0.875rem; }
th:last-child, td:last-child { text-align: right; padding-right: 0; }
td .actions { justify-content: end; flex-wrap: nowrap; }
table + .actions { margin-top: 0.75rem; }
.facts { display: flex; flex-wrap: wrap; gap: 0.5rem 1rem; justify-content: space-between; margin: 0.75rem 0 1rem; }
.facts:has(.below) > div { flex: 1; }
.facts dt { font-size: 0.8rem; }
.field { margin-bottom: 1rem; }
.fields { gap: 0 1rem; }
.tick { display: flex; gap: 0.6rem; align-items: center; font-weight: 400; }
.tick input { width: 1.5rem; min-height: 1.5rem; margin: 0; flex: none; accent-color: var(--accent); }
.inline, .search { display: flex; gap: 0.75rem; align-items: end; }
.inline { flex-wrap: wrap; }
.inline .field { flex: 1 1 14rem; margin: 0; }
.inline button { min-height: 2.75rem; }
.search { gap: 0.5rem; flex: 0 1 22rem; }
.search .field { flex: 1; margin: 0; }
.search input { min-height: 2.5rem; padding-block: 0.3rem; }
dialog { width: min(36rem, 100vw - 1.5rem); max-width: none; padding: 1.5rem; border: 1px solid var(--line); border-radius: 14px; background: var(--card); color: inherit; box-shadow: 0 1rem 3rem #0005; }
dialog:has(pre) { width: min(52rem, 100vw - 1.5rem); }
dialog::backdrop { background: #0a100d99; }
dialog h2 { font-size: 1.25rem; margin-bottom: 1rem; }
dialog > .actions { position: sticky; bottom: -1.5rem; margin-bottom: -1rem; padding: 0.5rem 0 1rem; background: var(--card); }
dialog > .actions, dialog form > .actions { justify-content: end; margin-top: 1rem; }
`;

const OVERVIEW = `
.emblem { display: grid; place-items: center; width: 4.5rem; height: 4.5rem; border-radius: 50%; flex: none; }
.emblem .icon { width: 2.6rem; height: 2.6rem; stroke-width: 1.6; }
.hero { display: flex; flex-wrap: wrap; gap: 1rem 1.25rem; align-items: center; padding: 1.5rem; background: linear-gradient(100deg, var(--wash), var(--card) 70%); }
.hero .emblem { background: var(--card); }
.is-good { --wash: var(--tint); }
.is-warn { --wash: var(--warn-tint); }
.is-bad { --wash: var(--bad-tint); }
.verdict { flex: 1 1 18rem; }
.verdict h1 { margin-bottom: 0.25rem; }
.verdict p { margin: 0; max-width: 44rem; }
.gate { max-width: 36rem; margin: 8vh auto; padding: 2rem; }
.gate .emblem { margin-bottom: 1rem; }
.figures { display: grid; grid-template-columns: repeat(4, 1fr); gap: 0 1rem; }
.figures .card { padding: 1rem 1.25rem; }
.figure { font-size: 1.45rem; font-weight: 700; letter-spacing: -0.02em; line-height: 1.3; margin-top: 0.15rem; }
.work { display: grid; gap: 0.5rem; margin-bottom: 1rem; }
.task { display: flex; gap: 1rem; align-items: center; padding: 0.75rem 1.25rem; border: 1px solid var(--line); border-radius: 12px; }
.task:not(.good, .warn, .bad) { background: var(--card); }
.task > div { flex: 1; min-width: 0; }
.task strong { margin-right: 0.75rem; }
.task p { margin: 0; }
main > .work { position: sticky; top: 0.5rem; z-index: 1; max-height: 35vh; overflow: auto; }
.attention, .lines, .steps, .timeline ol { list-style: none; margin: 0; padding: 0; }
.attention li, .lines li { display: flex; gap: 0.5rem 0.75rem; align-items: center; padding: 0.55rem 0; border-top: 1px solid var(--line); }
.attention li { flex-wrap: wrap; }
.attention li:last-child, .lines li:last-child { padding-bottom: 0; }
.attention p { flex: 1 1 12rem; margin: 0; }
.attention .icon { color: var(--warn); }
.lines .icon, .peer h2 .icon { color: var(--soft); }
.lines .soft { white-space: nowrap; }
.steps li { display: flex; gap: 1rem; padding: 1.1rem 0; border-top: 1px solid var(--line); }
.steps li > div { flex: 1; min-width: 0; }
.steps li:last-child { padding-bottom: 0; }
.steps li > div > :last-child { margin-bottom: 0; }
.step { display: grid; place-items: center; width: 2rem; height: 2rem; flex: none; border: 2px solid var(--edge); border-radius: 50%; font-weight: 700; }
.step.done { border-color: var(--accent); background: var(--accent); color: var(--on-accent); }
`;

const PEERS = `
.peer { display: flex; flex-direction: column; }
.peer .title { margin-bottom: 0; flex-wrap: nowrap; }
.peer .note, .legend + .note { margin: 0.6rem 0 0; }
.peer > .actions { margin-top: auto; }
.space { margin-top: 0.75rem; font-size: 0.875rem; }
.spread { display: grid; grid-template-columns: fit-content(30%) minmax(0, 1fr) auto; gap: 4px 1rem; align-items: center; font-size: 0.875rem; }
.count { text-align: right; white-space: nowrap; }
.cells { display: flex; gap: 3px; }
.cells i { flex: 1; height: 1.15rem; border-radius: 3px; }
i.stored { background: var(--accent); }
i.offline { background: var(--warn-tint); box-shadow: inset 0 0 0 1.5px var(--warn); }
i.missing { background: repeating-linear-gradient(135deg, var(--bad) 0 2px, var(--bad-tint) 2px 5px); }
i.none { background: var(--line); }
.legend { display: flex; flex-wrap: wrap; gap: 0.25rem 1.25rem; margin-top: 0.9rem; }
.legend i { display: inline-block; width: 0.8rem; height: 0.8rem; margin-right: 0.4rem; border-radius: 3px; vertical-align: -0.1rem; }
`;

const HISTORY = `
.chart { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 0.4rem 0.75rem; padding-top: 0.5rem; font-size: 0.75rem; color: var(--soft); }
.chart svg { width: 100%; height: 7.5rem; overflow: visible; }
.halves .chart svg { height: 10.5rem; }
.chart path { fill: none; vector-effect: non-scaling-stroke; }
.chart .area { fill: var(--tint); }
.chart .rules { stroke: var(--line); }
.chart .line { stroke: var(--accent); stroke-width: 2; stroke-linejoin: round; }
.sizes, .dates { display: flex; justify-content: space-between; }
.sizes { flex-direction: column; margin: -0.55rem 0; text-align: right; white-space: nowrap; }
.dates { grid-column: 2; gap: 1rem; }
.explorer { display: grid; grid-template-columns: 16rem minmax(0, 1fr); gap: 0 1rem; align-items: start; }
.timeline { max-height: 30rem; overflow: auto; margin: 0 -0.5rem; padding: 0 0.5rem 0.25rem; }
.timeline h3 { font-size: 0.8rem; color: var(--soft); margin: 0.5rem 0 0.25rem; }
.timeline a { position: relative; display: grid; margin-left: 0.3rem; padding: 0.3rem 0.5rem 0.3rem 1rem; border-left: 2px solid var(--line); border-radius: 0 8px 8px 0; color: inherit; text-decoration: none; font-size: 0.875rem; }
.timeline a::before { content: ''; position: absolute; left: -6px; top: 0.65rem; width: 10px; height: 10px; border-radius: 50%; background: var(--edge); }
.timeline a:hover { background: var(--page); }
.timeline a[aria-current] { background: var(--tint); border-color: var(--accent); }
.timeline a[aria-current]::before { background: var(--accent); }
.timeline .hint { margin: 0; font-size: 0.8rem; }
.place { margin-bottom: 0.5rem; }
.crumbs { display: flex; flex-wrap: wrap; gap: 0.25rem 0.4rem; }
.crumbs a { min-height: 1.5rem; min-width: 1.5rem; }
.crumbs [aria-current] { color: inherit; font-weight: 600; text-decoration: none; }
.files td:first-child { width: 100%; }
.entry { display: flex; gap: 0.6rem; align-items: center; }
.entry a { color: inherit; font-weight: 600; text-decoration: none; }
.entry a:hover { text-decoration: underline; }
.entry .icon { color: var(--soft); }
.entry.folder .icon { color: var(--accent); fill: var(--tint); }
`;

/** The kit is black on white in any theme, since scanners and printers want it so. */
const KIT = `
.sheet { max-width: 50rem; margin: 0 auto; padding: clamp(1rem, 4vw, 2.5rem); border: 1px solid var(--line); border-radius: 4px; background: #fff; color: #000; }
.sheet h2 { font-size: 1.5rem; }
.sheet pre { max-height: none; padding: 0; background: none; color: inherit; }
.codes { display: flex; flex-wrap: wrap; justify-content: center; }
.codes svg { width: min(100%, 9cm); shape-rendering: crispEdges; break-inside: avoid; }
.sheet p { margin: 0; text-align: center; font-size: 0.85rem; }
@media print {
  body, #page { background: none; }
  #page { display: block; min-height: 0; }
  header, .work, main:has(.sheet) :is(.card, .heading) { display: none; }
  main, .sheet { padding: 0; border: 0; }
  .sheet pre { font-size: 9pt; line-height: 1.35; }
}
`;

const NARROW = `
@media screen and (max-width: 70rem) {
  .figures { grid-template-columns: 1fr 1fr; }
  .explorer { grid-template-columns: minmax(0, 1fr); }
  .timeline { max-height: 12rem; }
}
@media screen and (max-width: 48rem) {
  #page { display: block; background: none; }
  header { position: static; height: auto; display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 0.6rem; padding: 0.75rem 0.75rem 0.5rem; border-right: 0; border-bottom: 1px solid var(--line); }
  .brand { padding: 0; }
  header nav { grid-area: 2 / 1 / 3 / 3; grid-template-columns: repeat(5, 1fr); gap: 0; }
  header nav a { flex-direction: column; gap: 0.1rem; padding: 0.4rem 0; font-size: 0.72rem; }
  .whoami { display: flex; gap: 0.5rem; align-items: center; justify-content: end; margin: 0; padding: 0; font-size: 0.875rem; }
  main { padding: 1rem 0.75rem; }
  .card, .figures .card { padding: 1rem; }
  .figures { gap: 0 0.75rem; }
  .figure { font-size: 1.1rem; }
  .wide { display: none; }
  th, td { padding-right: 0.5rem; }
  .cells { gap: 1px; }
  .cells i { border-radius: 1px; }
  .spread { column-gap: 0.5rem; font-size: 0.8rem; }
  .versions .actions { flex-wrap: wrap; }
}
`;

/** What the dashboard adds to the style that it shares with the finder's pages. */
export const STYLE = FRAME + PARTS + OVERVIEW + PEERS + HISTORY + KIT + NARROW;
