// Builds a release from git history, as its own scripts and lock file say, and keeps the build for the next run.
import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'dibs-lab');

/** What the release's build needs: npm to install, and a compiler for the native modules. */
export const BUILD_TOOLS = ['git', 'tar', 'npm', 'g++', 'make', 'python3'];

function run(cwd, command, ...args) {
  // `npm run` passes down the checkout's own settings and programs, and the release must be built without them.
  const variables = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(reg|nodedir))/.test(name));
  const folders = process.env.PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'));
  const env = { ...Object.fromEntries(variables), PATH: folders.join(delimiter) };
  return promisify(execFile)(command, args, { cwd, env, maxBuffer: Infinity });
}

async function checkHistoryHas(commit) {
  try {
    await run(CHECKOUT, 'git', 'cat-file', '-e', `${commit}^{commit}`);
  } catch (cause) {
    throw new Error(
      `The lab builds the release from commit ${commit}, which this checkout does not have.\n` +
        'In a shallow clone, run: git fetch --unshallow. A copy without git history needs a clone in its place.',
      { cause },
    );
  }
}

/** Resolves to the top folder of the built release. Native modules are compiled, so there is one for each Node. */
export async function buildRelease(commit) {
  const built = join(CACHE, `${commit}-node-${process.version}-${process.arch}`);
  if (fs.existsSync(built)) return built;
  await checkHistoryHas(commit);
  process.stderr.write(`Building the release into ${built}. That takes a few minutes, once.\n`);

  // The build gets its name only when it is whole, so that one that was cut short is never used.
  fs.mkdirSync(CACHE, { recursive: true });
  const draft = fs.mkdtempSync(join(CACHE, 'building-'));
  try {
    const archive = join(draft, 'source.tar');
    await run(CHECKOUT, 'git', 'archive', '--output', archive, commit);
    await run(draft, 'tar', '-xf', archive);
    fs.rmSync(archive);
    await run(draft, 'npm', 'run', 'build');
    // A lab in another checkout may have built the same release meanwhile.
    if (!fs.existsSync(built)) fs.renameSync(draft, built);
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
  return built;
}
