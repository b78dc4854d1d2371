import { isUtf8 } from 'node:buffer';
import { homedir } from 'node:os';
import { dirname, posix } from 'node:path';
import { coveredPaths, dropCoveredPaths } from '../backup/scan/covered-paths.js';
import { decodePatterns, patternsIn } from '../backup/scan/pattern-lists.js';
import type { Selection } from '../backup/scan/selection.js';
import type { Problem } from '../backup/scan/tree-builder.js';
import { asBuffer } from '../base/bytes.js';
import { sum } from '../base/collections.js';
import { DibsError, reasonOf, UsageError } from '../base/errors.js';
import { rawOf, type RawPath, withSlashes } from '../base/raw-path.js';
import { decodeText } from '../base/text.js';
import type { Files } from '../platform/file-calls.js';
import type { Job } from './job.js';
import { JOB_LIMITS } from './limits.js';

/** A pipe is refused: it would block this job, and all that wait behind it, until somebody writes. */
async function readList(path: string, files: Files): Promise<Buffer> {
  const { listBytes } = JOB_LIMITS;
  const bytes = await files.readStart(rawOf(path), listBytes + 1).catch((cause: unknown) => {
    throw new DibsError(`Cannot read the list ${path}: ${reasonOf(cause)}.`, { cause });
  });
  if (bytes.length > listBytes)
    throw new UsageError(`${path} is too large for a list: the limit is ${listBytes} bytes.`);
  return asBuffer(bytes);
}

/** One path a line. A relative one is read from the folder of the list. */
async function pathsListedIn(file: string, files: Files): Promise<RawPath[]> {
  const exists = (path: RawPath): Promise<boolean> => files.stat(path).then(Boolean, () => false);
  const bytes = await readList(file, files);
  const lines = decodeText(bytes)
    .split('\n')
    .filter((line) => !/^\s*(#|$)/.test(line));
  if (lines.length > JOB_LIMITS.paths) throw new DibsError(`${file} names more than ${JOB_LIMITS.paths} paths.`);
  if (lines.some((line) => line.includes('\0'))) throw new DibsError(`${file} is not a list with one path a line.`);
  // A list that `find` wrote has names exactly as they are, with spaces at their end and bytes that are not UTF-8. One
  // that a person wrote may have stray spaces and quotes. So each line is read in every such way, and the first reading
  // that exists is taken.
  const mayBeRaw = !isUtf8(bytes) && !bytes.includes(0);
  const absolute = (path: RawPath): RawPath =>
    posix.resolve(
      rawOf(dirname(file)),
      path.replace(/^~(?=\/|$)/, () => rawOf(homedir())),
    );
  const paths: RawPath[] = [];
  for (const line of lines) {
    const tidy = line.trim().replace(/^"(.*)"$/, '$1');
    const readings = [...new Set([rawOf(line), rawOf(withSlashes(tidy)), ...(mayBeRaw ? [line, tidy] : [])])].map(
      absolute,
    );
    const found = readings.length > 1 ? await Promise.all(readings.map(exists)) : [];
    paths.push(readings[found.indexOf(true)] ?? absolute(rawOf(withSlashes(tidy))));
  }
  return paths;
}

/** A job's choice of files. A list that cannot be read is an error: its paths must not pass for deleted. */
export async function fileSetOf(
  job: Job,
  files: Files,
): Promise<{ paths: RawPath[]; unreached: Problem[]; selection: Selection }> {
  const paths = job.paths.map(rawOf);
  for (const list of job.lists) paths.push(...(await pathsListedIn(list, files)));
  if (paths.length > JOB_LIMITS.paths) throw new DibsError(`The job names more than ${JOB_LIMITS.paths} paths.`);
  if (paths.length + job.streams.length === 0 && job.lists.length > 0)
    throw new DibsError(`The job has nothing to back up: ${job.lists.join(', ')} names no path.`);
  const exclude = [...job.exclude];
  for (const list of job.excludeLists) exclude.push(patternsIn(decodePatterns(await readList(list, files))).join('\n'));

  const { include, includeRegex, excludeRegex, excludeCaches, maxFileBytes, oneFileSystem } = job;
  const patterns = [...exclude, ...include, ...includeRegex, ...excludeRegex];
  if (sum([...paths, ...patterns.map(rawOf)], ({ length }) => length + 3) > JOB_LIMITS.fileSetBytes)
    throw new DibsError(`The job's paths and patterns come to more than ${JOB_LIMITS.fileSetBytes} bytes.`);
  const unreached: Problem[] = [];
  const kept = await dropCoveredPaths(paths, files, (problem) => unreached.push(problem));
  const named = coveredPaths(paths, kept);
  const selection = { exclude, include, includeRegex, excludeRegex, excludeCaches, maxFileBytes, oneFileSystem, named };
  return { paths: kept, unreached, selection };
}
