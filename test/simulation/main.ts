import { parseArgs } from 'node:util';
import { newTotals, runSeed } from './run-seed.js';
import { STORIES } from './stories.js';
import { Violation } from './violation.js';

const PROGRESS_EVERY = 50;

function readOptions() {
  try {
    const text = { type: 'string' } as const;
    const { values } = parseArgs({ options: { seeds: text, from: text, seed: text, story: text } });
    const { story, seed = story && '1', from = seed ?? '1', seeds = seed ? '1' : '100' } = values;
    if (![from, seeds].every((each) => /^\d{1,15}$/.test(each))) throw new Error('Seeds are whole numbers.');
    if (seed && Object.keys(values).length > 1) throw new Error('--seed and --story each go alone.');
    if (story && !Object.hasOwn(STORIES, story))
      throw new Error(`The stories are: ${Object.keys(STORIES).join(', ')}.`);
    return { from: Number(from), seeds: Number(seeds), showsSteps: !!seed, story };
  } catch (error) {
    console.error(`${error.message}\nUsage: npm run simulate -- [--seeds N] [--from S] [--seed S] [--story NAME]`);
    process.exit(2);
  }
}

const { from, seeds, showsSteps, story } = readOptions();
// Nodes make an error for each request that ends. Only a replay spends time on their stacks.
if (!showsSteps) Error.stackTraceLimit = 0;
const totals = newTotals();
const failed = [];
let isStopping = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => (isStopping = true));

let next = from;
while (next < from + seeds && !isStopping) {
  const seed = next++;
  const { trace, failure } = await runSeed(seed, { ...STORIES[story], totals });
  if (failure || showsSteps) console.log(`Seed ${seed}\n${trace.map((line) => `  ${line}`).join('\n')}`);
  if (failure) {
    failed.push(seed);
    console.log(`Seed ${seed} FAILED. ${failure.message}`);
    if (failure.cause || !(failure instanceof Violation)) console.log(failure.cause ?? failure);
    console.log(`Replay it with: npm run simulate -- ${story ? `--story ${story}` : `--seed ${seed}`}\n`);
  }
  if ((next - from) % PROGRESS_EVERY === 0) console.log(`Up to seed ${seed}, ${failed.length} failed.`);
  await new Promise(setImmediate);
}

const steps = Object.entries(totals.steps).sort(([, a], [, b]) => b - a);
const { user, system } = process.cpuUsage();
console.log(`Seeds: ${next - from} (${from} to ${next - 1}), with up to ${totals.mostNodes} nodes
Steps: ${steps.reduce((total, [, count]) => total + count, 0)}
${steps.map(([name, count]) => `${String(count).padStart(8)} ${name}`).join('\n')}
Simulated years: ${totals.years.toFixed(1)}
Faults in the middle of work: ${totals.strikes}
Unsynced writes dropped: ${totals.droppedWrites}
Checks: ${totals.checks}, with ${totals.safeReports} reports of safe and ${totals.snapshotsChecked} snapshots owed
Claims tried with a real recovery: ${totals.rehearsals}
Checkpoints read from the holders: ${totals.checkpoints}
Restores compared: ${totals.restores}
Recoveries: ${totals.recoveries}, and ${totals.beyondRecovery} seeds that lost more than any promise covered
Processor: ${((user + system) / 1e6).toFixed(0)} s
Failed: ${failed.join(' ') || 'none'}
Go on with: npm run simulate -- --from ${next}`);
process.exitCode = failed.length > 0 ? 1 : 0;
