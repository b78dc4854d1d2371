import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.js';
import { Terminal } from '../../src/cli/terminal.js';
import { parse } from '../support/command-lines.js';

const PAGES = ['README.md', 'CONTRIBUTING.md', ...fs.readdirSync('docs').map((name) => `docs/${name}`)].filter((path) =>
  path.endsWith('.md'),
);
const read = (page) => fs.readFileSync(page, 'utf8');
const matches = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

test('every command line in the manual parses', async () => {
  const lines = PAGES.flatMap((page) => matches(read(page), /```sh\n([^`]*)```/g))
    .flatMap((block) =>
      block
        .replaceAll('\\\n', '')
        .replace(/\s+#.*/g, '')
        .split(/\n| && | \| /),
    )
    .filter((line) => line.startsWith('dibs '));
  expect(lines.length).toBeGreaterThan(50);
  const faults = [];
  for (const line of new Set(lines)) faults.push(await parse(line));
  expect(faults.filter((outcome) => outcome.includes(':'))).toEqual([]);
});

test('the reference has every command, and the README every page', async () => {
  const program = await buildProgram(new Terminal());
  const names = program
    .createHelp()
    .visibleCommands(program)
    .map((command) => command.name());
  const table = read('docs/reference.md').split('\n## ')[1];
  expect(names.filter((name) => !table.includes(`\`${name}\``))).toEqual(['help']);
  expect(PAGES.filter((page) => !read('README.md').includes(`(${page})`))).toEqual(['README.md']);
});

test('every link leads to a page and a heading that are there', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = PAGES.flatMap((page) =>
    matches(read(page), /\]\((?!https?:)([^)]+)\)/g)
      .filter((link) => {
        const [path, anchor] = link.split('#');
        const target = path ? join(dirname(page), path) : page;
        if (!fs.existsSync(target)) return true;
        return (
          anchor &&
          !matches(read(target), /^#+ (.*)/gm)
            .map(anchorOf)
            .includes(anchor)
        );
      })
      .map((link) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
