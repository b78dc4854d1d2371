// Time, processor time and peak memory of commands, and of the daemons that work for them. Linux only.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { folder, track } from '../peer-rig.js';

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']));

export function cpuSecondsOf(pid) {
  const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

const peakMBOf = (pid) => (/VmHWM:\s+(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1] * 1024) / 1e6;

/** Starts to measure daemons. The function that it returns gives their time together, and the highest peak. */
export function watchDaemons(machines) {
  const pids = machines.map(({ daemon }) => daemon.pid);
  for (const pid of pids) fs.writeFileSync(`/proc/${pid}/clear_refs`, '5');
  const cpuNow = () => pids.reduce((total, pid) => total + cpuSecondsOf(pid), 0);
  const before = cpuNow();
  return () => ({ cpu: cpuNow() - before, peak: Math.max(0, ...pids.map(peakMBOf)) });
}

/** Runs a command, which must succeed, after whatever was written before has reached the disk. */
export async function timed(line, options) {
  const usage = join(folder, 'usage');
  execFileSync('sync');
  const startedAt = performance.now();
  const child = track(spawn('/usr/bin/time', ['-f', '%U %S %M', '-o', usage, ...line], options));
  const [[code], stdout, stderr] = await Promise.all([
    once(child, 'exit'),
    child.stdout.toArray(),
    child.stderr.toArray(),
  ]);
  const seconds = (performance.now() - startedAt) / 1000;
  if (code !== 0) throw new Error(`${line.join(' ')} exited with ${code}: ${stderr.join('')}`);
  const [user, system, peakKiB] = fs.readFileSync(usage, 'utf8').split(' ').map(Number);
  return { seconds, cpu: user + system, peak: (peakKiB * 1024) / 1e6, stdout: stdout.join('') };
}

export const bytesIn = (...paths) => Number(/(\d+)\s+total/.exec(execFileSync('du', ['-scb', ...paths]))[1]);

export const median = (values) => values.toSorted((a, b) => a - b)[(values.length - 1) >> 1];
