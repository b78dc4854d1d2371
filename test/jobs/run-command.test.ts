import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { runCommand } from '../../src/jobs/run-command.js';
import { scratch } from '../support/scratch.js';
import { SteppedClock } from '../support/stepped-clock.js';
import { never } from '../support/upkeep.js';

function start(command, options = {}) {
  const lines = [];
  const usual = { facts: {}, dibsDir: '/state', timeoutMs: 200_000, clock: systemClock, signal: never };
  return { lines, done: runCommand(command, { ...usual, onLine: (line) => lines.push(line), ...options }) };
}

const isAlive = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));

test('facts arrive as variables and whole arguments, and no shell reads them', async () => {
  const mark = `${scratch()}/mark`;
  const error = `"; touch ${mark}; $(touch ${mark}) \`touch ${mark}\` {job}`;
  for (const command of ['printf "%s\\n" "$DIBS_ERROR" "$DIBS_FILES"', ['printf', '%s\\n', '{error}', '{files}']]) {
    const { lines, done } = start(command, { facts: { error, files: 0 } });
    await done;
    expect(lines).toEqual([error, '0']);
  }
  expect(existsSync(mark)).toBe(false);
});

test('a failure says how, and not the command', async () => {
  const { lines, done } = start('printf oops >&2; exit 7 # password');
  await expect(done).rejects.toThrow(/^exited with code 7$/);
  expect(lines).toEqual(['oops']);
  await expect(start(['/no/such/program']).done).rejects.toThrow('could not be started: no such file or folder');
});

test('a timeout ends the command and all that it started, though they ignore SIGTERM', async () => {
  const clock = new SteppedClock();
  const { lines, done } = start('trap "" TERM; sleep 200 & echo $!; wait', { clock, timeoutMs: 1000 });
  const failure = done.catch((error) => error.message);
  await expect.poll(() => lines).toHaveLength(1);
  expect(isAlive(lines[0])).toBe(true);
  await clock.advance(6000);
  expect(await failure).toBe('was ended after 1.0 s');
  await expect.poll(() => isAlive(lines[0])).toBe(false);
});

test('a service that a command starts neither holds it up nor is ended', async () => {
  const { lines, done } = start('sleep 200 & echo $!');
  await done;
  expect(isAlive(lines[0])).toBe(true);
  process.kill(Number(lines[0]));
});
