// The package as a program sees it: its manifest, its types, and what the library's calls answer.
import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { writeTree } from '../../support/scratch.js';
import { compile, installInto, surfaceOfTypes } from '../support/read-types.js';
import type { Stage } from '../support/stage.js';
import { type Facts, fieldsOf } from '../support/surface.js';

/** Each way into the package, such as `exports . types`. Where the file lies is dibs's own affair. */
function entryPoints(build: string, name: string, target: string | object): Facts {
  if (typeof target === 'string') return { [name]: fs.existsSync(join(build, target)) ? 'a file' : 'no file' };
  const below = Object.entries(target ?? {}).map(([key, each]) => entryPoints(build, `${name} ${key}`, each));
  return Object.assign({}, ...below);
}

function noteManifest(stage: Stage) {
  const build = stage.builds.command;
  const { name, type, bin, exports, types } = JSON.parse(fs.readFileSync(join(build, 'package.json'), 'utf8'));
  stage.note('package.json', {
    name,
    type,
    ...entryPoints(build, 'bin', bin),
    ...entryPoints(build, 'exports', exports),
    ...entryPoints(build, 'types', types),
  });
}

export async function library(stage: Stage) {
  stage.scene = 'the package';
  noteManifest(stage);
  installInto(stage.path('project'), stage.builds.command);
  const file = stage.path('project/program.mts');
  fs.copyFileSync(new URL('../support/library-program.mts', import.meta.url), file);
  const { program, complaints } = compile(file);
  expect(complaints, 'A program that was written against the release does not compile').toEqual([]);
  for (const [subject, facts] of Object.entries(surfaceOfTypes(program))) stage.note(subject, facts);

  stage.scene = 'a program that uses the daemon';
  const owner = await stage.actor('owner').initQuiet('none');
  await owner.start();
  await owner.json('peer', 'add', '--folder', stage.path('disk'));
  const source = writeTree(stage.path('source'), { 'a.txt': 'a' });
  // The program backs up both folders, and so meets a source that has gone.
  const gone = writeTree(`${source}-gone`, { 'b.txt': 'b' });
  await owner.json('backup', source, gone);
  fs.rmSync(gone, { recursive: true });
  const args = [stage.path('project/program.mjs'), owner.dir, source, stage.path('restored')];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 90_000 });
  const { exports, errors, results } = JSON.parse(stdout);
  stage.note('exports', exports);
  stage.note('errors', Object.fromEntries(Object.entries(errors).map(([claim, holds]) => [claim, String(holds)])));
  for (const [call, result] of Object.entries(results)) stage.note(call, fieldsOf(result));
}
