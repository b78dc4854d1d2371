// Runs the parts of the lab that the command line chooses. docs/lab.md describes them.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { PARTS } from './parts.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function refuse(problem) {
  console.error(`${problem}\nUsage: npm run lab -- [--quick | PART... | PART/FILE...]`);
  for (const { name, quick, about } of PARTS) console.error(`  ${name}${quick ? ' (quick)' : ''}: ${about}`);
  process.exit(2);
}

const isPart = (name) => PARTS.some((part) => part.name === name);

/** A folder of tests that is not in the list would never run, and nobody would notice. */
function checkAllAreListed() {
  const files = readdirSync('lab', { recursive: true }).filter((path) => path.endsWith('.lab.ts'));
  const stray = files.find((path) => !isPart(path.split('/')[0]));
  if (stray) refuse(`lab/${stray} belongs to no part. Add its folder to lab/parts.js.`);
}

/** The beginnings of the paths of the files to run. */
function chosenPaths(words) {
  const folderOf = ({ name }) => `lab/${name}/`;
  if (words.length === 0) return PARTS.map(folderOf);
  if (words.length === 1 && words[0] === '--quick') return PARTS.filter(({ quick }) => quick).map(folderOf);
  return words.map((word) => {
    const [name, ...file] = word.split('/');
    if (!isPart(name)) refuse(`The lab has no part "${name}".`);
    return folderOf({ name }) + file.join('/');
  });
}

checkAllAreListed();
const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--config', 'lab/vitest.config.js'];
const { status } = spawnSync(process.execPath, [...vitest, ...chosenPaths(process.argv.slice(2))], {
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
