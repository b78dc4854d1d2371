import { readdir, readFile } from 'node:fs/promises';
import { BASE_STYLE, ICON } from '../../finder/service/pages/style.js';
import { STYLE } from './style.js';

export interface Asset {
  type: string;
  text: string;
}

/** The same folder whether this module runs from `src/` or from `dist/`. */
const BUILT = new URL('../../../dist/', import.meta.url);
const PAGE = 'web/dashboard/page';
/** What the page imports from outside its folder. None of it needs Node. */
const SHARED = [
  'base/clock.js',
  'base/errors.js',
  'base/exact-units.js',
  'base/progress.js',
  'base/system.js',
  'base/units.js',
];

const SHELL = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dibs</title>
<link rel="icon" href="/icon.svg">
<link rel="stylesheet" href="/style.css">
<script type="module" src="/${PAGE}/main.js"></script>
<body>
<div id="page"><noscript>The dashboard needs JavaScript. In a terminal: dibs status</noscript></div>
</body>
</html>
`;

/** All that is served without a secret, by path. A request never names a file on disk. */
export async function loadAssets(): Promise<Map<string, Asset>> {
  const assets = new Map<string, Asset>([
    ['/', { type: 'text/html', text: SHELL }],
    ['/style.css', { type: 'text/css', text: BASE_STYLE + STYLE }],
    ['/icon.svg', { type: 'image/svg+xml', text: ICON }],
  ]);
  const own = (await readdir(new URL(PAGE, BUILT))).filter((name) => name.endsWith('.js'));
  for (const path of [...SHARED, ...own.map((name) => `${PAGE}/${name}`)])
    assets.set(`/${path}`, { type: 'text/javascript', text: await readFile(new URL(path, BUILT), 'utf8') });
  return assets;
}
