import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DAY, SECOND } from '../../src/base/clock.js';
import { LIMITS } from '../../src/base/limits.js';
import { calm } from './calm.js';
import { addHolder, saveKit } from './commands.js';
import { HOLDER_STEPS } from './holder-steps.js';
import { nodeKeys } from './keys.js';
import { watchDeletions } from './liar.js';
import { OWNER_STEPS } from './owner-steps.js';
import { BeyondRecovery, RECOVERY_STEPS } from './recovery-steps.js';
import { RIVAL_STEPS } from './rival-steps.js';
import { SeededRandom } from './seeded-random.js';
import { inSteadyProcess, patch } from './steady-process.js';
import { short } from './violation.js';
import { World } from './world.js';

export const newTotals = () => ({
  steps: {},
  years: 0,
  mostNodes: 0,
  checks: 0,
  safeReports: 0,
  rehearsals: 0,
  snapshotsChecked: 0,
  checkpoints: 0,
  restores: 0,
  recoveries: 0,
  beyondRecovery: 0,
  strikes: 0,
  droppedWrites: 0,
});

async function setUp(world) {
  await world.install(world.owner, world.address);
  world.sources.moveTo(world.owner.paths.watched);
  world.sources.edit();
  const added = [];
  while (added.length < world.plan.holders) added.push(await addHolder(world));
  await saveKit(world);
  return `${added.join('; ')}; ${JSON.stringify(world.plan)}`;
}

async function live(world, trace, script) {
  const { random, totals, timeline, network } = world;
  const steps = { ...OWNER_STEPS, ...HOLDER_STEPS, ...RECOVERY_STEPS, ...RIVAL_STEPS };
  const choices = Object.entries(steps).map(([name, [weight]]) => [weight, name]);
  const take = async (name, step) => {
    const line = trace.push(`day ${(timeline.elapsedMs / DAY).toFixed(1)}: ${name}`) - 1;
    const outcome = await step(world);
    if (outcome) trace[line] += `: ${outcome.trim()}`;
    // The next step may find the last one's work still under way.
    await world.runFor(random.chance(0.2) ? random.scale(1, SECOND) : 2 * SECOND);
    const report = await world.check();
    trace[line] +=
      ` -> ${report ? `${report.verdict?.level} (${report.verdict?.reasons.map(({ code }) => code)}) ${report.protection} ${report.canLose}` : 'off'} #${network.digest.toString(16)}`;
    const nodes = 1 + world.holders.filter(({ node }) => node).length;
    totals.mostNodes = Math.max(totals.mostNodes, nodes);
  };
  await take('set-up', setUp);
  for (const name of script ?? [
    'backup',
    ...Array.from({ length: world.plan.steps }, () => random.weighted(choices)),
  ]) {
    const [label, step] = typeof name === 'string' ? [name, steps[name][1]] : [name.name, name];
    totals.steps[label] = (totals.steps[label] ?? 0) + 1;
    await take(label, step);
  }
  totals.years += timeline.elapsedMs / (365 * DAY);
  await take('calm', calm);
}

/** The owner's last words, for the end of a trace. */
function describe(report) {
  if (!report) return [];
  const peers = report.peers.map(
    ({ name, site, liveness, mode, addresses }) => `${name} at ${site}, ${liveness}, ${mode} ${addresses}`,
  );
  return [`${report.verdict?.headline} ${report.summary}`, peers.join('; ')];
}

/** What each holder really has: its roots as `seq/headSeq`, and its shards as `pack:k+m.index`. */
function describeDisks({ holders, model }) {
  return holders.map((holder) => {
    const { roots, shards } = model.holdings.real(holder);
    const names = shards.map(({ layout: { pack, k, m }, index }) => `${short(pack)}:${k}+${m}.${index}`).sort();
    return `${holder.name}: ${[...roots.map(({ seq, headSeq }) => `${seq}/${headSeq}`), ...names].join(' ')}`;
  });
}

/**
 * Lives through one seed. Returns a line for each step, with a digest of all the traffic so far, and the `failure` if
 * there was one.
 * @param options A `script` of steps, by name or as functions, and parts of the `plan`, take the place of those that the seed draws.
 */
export async function runSeed(seed, { totals = newTotals(), script = undefined, plan = {} } = {}) {
  const keys = await nodeKeys();
  const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'dibs-simulation-')));
  const world = new World(seed, keys, folder, totals, plan);
  const onUnhandled = (error) => world.noteCrash('nothing caught', error);
  const trace = [];
  process.on('unhandledRejection', onUnhandled);
  const restoreLimits = patch(LIMITS, world.plan.limits);
  const stopWatching = watchDeletions(world);
  try {
    await inSteadyProcess(new SeededRandom(`ciphers ${seed}`), () => live(world, trace, script));
    return { trace };
  } catch (failure) {
    if (!(failure instanceof BeyondRecovery))
      return { trace: [...trace, ...describe(world.lastReport), ...describeDisks(world)], failure };
    totals.beyondRecovery++;
    return { trace };
  } finally {
    restoreLimits();
    stopWatching();
    process.off('unhandledRejection', onUnhandled);
    fs.rmSync(folder, { recursive: true, force: true });
  }
}
