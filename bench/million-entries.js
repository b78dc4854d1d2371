// Backs up and restores one folder of a million small files, each with its own content, with the built command.
// Usage: node bench/million-entries.js [ENTRIES]. It needs GNU time, and 9 GB and 2 million inodes in $TMPDIR.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const TARGET_MB = 600;
const entries = Number(process.argv[2] ?? 1_000_000);
const top = fs.mkdtempSync(join(tmpdir(), 'dibs-bench-'));
const [source, target, figures] = ['source', 'target', 'figures'].map((name) => join(top, name));
const nameOf = (index) => `message-${String(index).padStart(7, '0')}.eml`;
const contentOf = (index) => `This is message ${index}.\n`;

function dibs(...args) {
  const { status, stdout, stderr, error } = spawnSync(
    'time',
    ['-f', '%e %U %S %M', '-o', figures, process.execPath, MAIN, ...args, '--json'],
    { env: { ...process.env, DIBS_DIR: join(top, 'node') }, encoding: 'utf8' },
  );
  if (status !== 0) throw new Error(`dibs ${args.join(' ')} failed: ${error?.message ?? stderr}`);
  return JSON.parse(stdout);
}

function measure(label, expected, ...args) {
  const result = dibs(...args);
  for (const [field, value] of Object.entries(expected))
    if (result[field] !== value) throw new Error(`${label}: ${field} is ${result[field]}, not ${value}`);
  const [seconds, user, system, peakKiB] = fs.readFileSync(figures, 'utf8').split(' ').map(Number);
  const peakMb = Math.round((peakKiB * 1024) / 1e6);
  const times = `${seconds.toFixed(1).padStart(7)} s ${(user + system).toFixed(1).padStart(7)} s CPU`;
  console.log(`${label.padEnd(18)}${times} ${String(peakMb).padStart(5)} MB`);
  if (peakMb >= TARGET_MB) process.exitCode = 1;
}

try {
  fs.mkdirSync(source);
  for (let index = 0; index < entries; index++) fs.writeFileSync(join(source, nameOf(index)), contentOf(index));
  dibs('init', '--name', 'bench', '--listen', 'none');
  dibs('peer', 'add', '--folder', join(top, 'disk'));
  console.log(`${entries} entries in one folder; the target is a peak under ${TARGET_MB} MB`);
  measure('first backup', { files: entries }, 'backup', source);
  measure('unchanged backup', { readFiles: 0 }, 'backup', source);
  measure('restore', { restored: entries }, 'restore', '--to', target, '--strip-prefix', source);
  for (let index = 0; index < entries; index++)
    if (fs.readFileSync(join(target, nameOf(index)), 'utf8') !== contentOf(index))
      throw new Error(`${nameOf(index)} came back wrong`);
} finally {
  spawnSync('rm', ['-rf', top]);
}
