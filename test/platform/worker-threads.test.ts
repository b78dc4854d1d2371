import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { tellingOfSlowDisks } from '../../dist/operations/work/slow-disks.js';
import { threadWorkers } from '../../dist/platform/worker-threads.js';
import { shell } from '../support/file-kinds.js';
import { double, readText } from '../support/hanging-task.js';
import { scratch } from '../support/scratch.js';

test('calls that hang are given up, hold up no other work, and their paths work again once they return', async () => {
  const folder = scratch();
  shell(folder, 'mkfifo 0 1 2 3 4; echo fine > plain');
  const pipes = ['0', '1', '2', '3', '4'].map((name) => join(folder, name));
  const workers = threadWorkers(10);
  onTestFinished(() => workers.stop());
  const failures = pipes.map((pipe) => workers.run(readText, pipe).catch((error) => error));
  expect(await workers.run(double, 21)).toBe(42);
  expect(await workers.run(readText, join(folder, 'plain'))).toBe('fine\n');
  const errors = await Promise.all(failures);
  expect(errors.map(({ code }) => code)).toEqual(pipes.map(() => 'ENOANSWER'));

  // No second thread is sent after the first: this file would be read at once.
  shell(folder, 'mv 0 old; echo back > 0');
  await expect(workers.run(readText, pipes[0])).rejects.toThrow(/does not answer/);
  for (const pipe of [join(folder, 'old'), ...pipes.slice(1)]) await writeFile(pipe, '');
  await Promise.all(errors.map(({ returned }) => returned));
  expect(await workers.run(readText, pipes[0])).toBe('back\n');
});

test('a command that waits for a disk says for which, while it waits', async () => {
  const pipe = join(scratch(), 'pipe');
  shell('/', `mkfifo ${pipe}`);
  const workers = threadWorkers(100);
  onTestFinished(() => workers.stop());
  const notices = [];
  const reading = tellingOfSlowDisks(workers, { notice: (text) => notices.push(text) }, () =>
    workers.run({ ...readText, isLight: true }, pipe),
  );
  await expect.poll(() => notices).toEqual([expect.stringContaining(`Waiting for the disk of ${pipe}`)]);
  await writeFile(pipe, 'late');
  expect(await reading).toBe('late');
});
