// usage: run.js GROUP SEED SCALE [NAME], in a folder that may be written to.
// A group exports `fuzzed`, parsers with their inputs, and `bombs`, single inputs with the outcome that each must have.
import assert from 'node:assert';
import { existsSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { DibsError } from '../../dist/base/errors.js';

const [group, seed, scale, only] = process.argv.slice(2);
const { fuzzed, bombs } = await import(`./${group}.js`);
const chosen = (table) => Object.entries(table).filter(([name]) => name === (only ?? name));

/** The words of a TypeError or a RangeError that was caught, and passed on as a reason. */
const BUG =
  /Cannot read propert|is not (a function|iterable)|call stack size|outside (of )?buffer|is out of range\. It/;

/** On Linux `maxRSS` starts at the size of the process that spawned this one, so it would measure the test runner. */
function peakResidentBytes() {
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'latin1') : '';
  const kibibytes = /^VmHWM:\s*(\d+) kB$/m.exec(status)?.[1] ?? process.resourceUsage().maxRSS;
  return 1024 * Number(kibibytes);
}

/** The message of the refusal, or undefined for a result. */
async function refusalOf(parse) {
  try {
    await parse();
    return undefined;
  } catch (error) {
    if (!(error instanceof DibsError) || BUG.test(error.message)) throw error;
    return error.message;
  }
}

async function reporting(name, work) {
  process.stderr.write(`${name}: `);
  const before = process.cpuUsage();
  const outcome = await work();
  const { user, system } = process.cpuUsage(before);
  const peak = Math.round(peakResidentBytes() / 1024 / 1000);
  process.stderr.write(`${outcome} (${Math.round((user + system) / 1000)} ms, ${peak} MB)\n`);
}

const counts = [];
for (const [name, { runs, inputs, parse }] of chosen(fuzzed)) {
  const count = { name, accepted: 0, refused: 0 };
  counts.push(count);
  const property = fc.asyncProperty(inputs, async (input) => {
    count[(await refusalOf(() => parse(input))) === undefined ? 'accepted' : 'refused']++;
  });
  await reporting(name, async () => {
    await fc.assert(property, { seed: Number(seed), numRuns: Math.ceil(runs * scale) });
    return `${count.accepted} accepted, ${count.refused} refused`;
  });
}
for (const [name, [expected, parse]] of chosen(bombs)) {
  await reporting(name, async () => {
    assert.match((await refusalOf(parse)) ?? 'accepted', expected);
    return 'as expected';
  });
}
console.log(JSON.stringify({ counts, residentBytes: peakResidentBytes() }));
