import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { expect, test } from 'vitest';

const PAGE = fs.readFileSync('docs/architecture.md', 'utf8');
const { forbidden } = createRequire(import.meta.url)('../../.dependency-cruiser.cjs');

const section = (heading) => PAGE.split('\n## ').find((text) => text.startsWith(heading));
const foldersIn = (path) =>
  fs.readdirSync(path, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? entry.name : []));

test('the table of layers has the folders that the layer check holds, in its order', () => {
  const checked = forbidden.flatMap(({ name }) => /^(.*)-imports-only-layers/.exec(name)?.[1] ?? []);
  const listed = section('Layers').match(/(?<=^\| `)[\w/]+(?=\/`)/gm);
  expect(listed).toEqual(checked);
  expect([...new Set(listed.map((folder) => folder.split('/')[0]))].sort()).toEqual(foldersIn('src').sort());
});

test('every file and folder that the page names is there', () => {
  const paths = PAGE.match(/(?<=`)[a-z-]+\/[a-z/-]*(\.[a-z]+)*(?=`)/g);
  const all = [...fs.readdirSync('src', { recursive: true }), ...fs.readdirSync('.')];
  const isThere = (path) =>
    fs.existsSync(path) || all.some((each) => `/${each}`.endsWith(`/${path.replace(/\/$/, '')}`));
  expect(paths.length).toBeGreaterThan(40);
  expect(paths.filter((path) => !isThere(path))).toEqual([]);
});

test('test/ has the folders of src/, and those that cut across all layers', () => {
  const across = ['crashes', 'fixtures', 'format', 'manual', 'parsers', 'release', 'simulation', 'support'];
  const strays = foldersIn('test')
    .filter((folder) => !across.includes(folder))
    .flatMap((folder) => [folder, ...foldersIn(`test/${folder}`).map((inner) => `${folder}/${inner}`)])
    .filter((folder) => !fs.existsSync(`src/${folder}`));
  expect(strays).toEqual([]);
});
