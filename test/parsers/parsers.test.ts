import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';

const RUN = fileURLToPath(new URL('run.js', import.meta.url));
const SCALE = Number(process.env.DIBS_FUZZ_SCALE ?? 1);
const SEED = process.env.DIBS_FUZZ_SEED ?? '1';
const HEAP_MB = 160;
const RESIDENT_BYTES = 450e6;
/** The system ends a parser that hangs. The tests' own limit could not, in a loop that never yields. */
const PROCESSOR_SECONDS = Math.ceil(60 * SCALE);

test.for(['wire', 'stored', 'given'])(
  'the parsers of what is %s give a result or a clear refusal, in bounded memory',
  { timeout: 0 },
  (group) => {
    const node = [process.execPath, `--max-old-space-size=${HEAP_MB}`, RUN, group, SEED, String(SCALE)];
    const limited = ['-c', `ulimit -c 0; ulimit -t ${PROCESSOR_SECONDS}; exec "$@"`, 'sh', ...node];
    const { status, signal, stdout, stderr } = spawnSync('sh', limited, { cwd: scratch(), encoding: 'utf8' });
    expect(signal ?? status, stderr).toBe(0);
    const { counts, residentBytes } = JSON.parse(stdout);
    if (SCALE > 1) process.stderr.write(stderr);
    expect(residentBytes, stderr).toBeLessThan(RESIDENT_BYTES);
    // Inputs that all stop at a checksum, or that are all harmless, would prove nothing.
    for (const { name, accepted, refused } of counts) expect(Math.min(accepted, refused), name).toBeGreaterThan(0);
  },
);
