// Lets Node 20 load this folder: its TypeScript is compiled on the way in, and src/ is taken from dist/.
import { readFile } from 'node:fs/promises';
import ts from 'typescript';

const here = new URL('.', import.meta.url).href;

export function resolve(specifier, context, next) {
  if (!context.parentURL?.startsWith(here)) return next(specifier, context);
  return next(specifier.replace(/^(\.\/.*)\.js$/, '$1.ts').replace('../../src/', '../../dist/'), context);
}

export async function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context);
  const compilerOptions = { target: 'ES2023', module: 'ESNext' };
  const { outputText } = ts.transpileModule(await readFile(new URL(url), 'utf8'), { compilerOptions });
  return { format: 'module', source: outputText, shortCircuit: true };
}
