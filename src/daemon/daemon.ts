import { type FSWatcher, watch } from 'node:fs';
import { basename } from 'node:path';
import { TaskGroup } from '../base/concurrency.js';
import { VERSION } from '../base/version.js';
import { abortable, Changes, deferred } from '../base/waiting.js';
import { serveControl } from '../control/server.js';
import type { Work } from '../jobs/run-job.js';
import { runScheduler } from '../jobs/scheduler.js';
import type { DibsNode } from '../node/node.js';
import type { NodeWith } from '../node/parts.js';
import type { Context } from '../operations/call.js';
import { jobWorkOf } from '../operations/job-work.js';
import type { DaemonFacts } from '../status/daemon-facts.js';
import { LazyDashboard } from '../web/dashboard/lazy.js';
import { MetricsPort } from '../web/metrics/port.js';
import { checkAddresses } from './address-check.js';
import { Alerting } from './alerting.js';
import { DiskWatch } from './disk-watch.js';
import { Heartbeat } from './heartbeat.js';
import { takeUpBackups } from './take-up.js';
import { Ticker } from './ticker.js';
import { runUpkeep } from './upkeep.js';
import { Watcher } from './watcher.js';

/** An editor may save in several steps, so the config is read only once it has been left alone this long. */
const CONFIG_SETTLE_MS = 200;

export interface Daemon {
  context: Required<Context>;
  /** Resolves when it has stopped and closed the node. */
  stopped: Promise<void>;
}

function watchConfig(node: NodeWith<'env' | 'paths' | 'reloadConfig'>, tasks: TaskGroup): () => void {
  let watcher: FSWatcher | undefined;
  let cancel: (() => void) | undefined;
  try {
    watcher = watch(node.paths.top, (_, name) => {
      if (name !== basename(node.paths.config) && name !== basename(node.paths.dibsrc)) return;
      cancel?.();
      cancel = node.env.clock.after(CONFIG_SETTLE_MS, () => tasks.add(node.reloadConfig()));
    }).on('error', () => undefined);
  } catch (err) {
    node.env.log.warn({ err }, 'Edits of the config are noticed only on restart, or with "dibs config set"');
  }
  return () => {
    watcher?.close();
    cancel?.();
  };
}

/** What a job does, with its progress in the list of activities. */
function trackedWork(node: DibsNode): Work {
  return (job, run) => node.activities.track(job.name, (progress) => jobWorkOf(node, { progress })(job, run));
}

/** What ends with time alone: a pause, and the fragments of shards whose transfers broke off. */
async function expire({ pause, network }: NodeWith<'network' | 'pause'>, ticker: Ticker): Promise<void> {
  for (;;) {
    await ticker.next();
    await pause.endIfOver();
    for (const fragments of Object.values(network.fragments)) fragments.dropStale();
  }
}

async function scheduleJobs(node: DibsNode, ticker: Ticker): Promise<void> {
  const woken = new Changes();
  const stops = [node.configChanges, node.state.changes].map((changes) => changes.listen(() => woken.notify()));
  const { clock, log } = node.env;
  const jobs = () => node.config.jobs;
  const isPaused = () => node.state.value.paused;
  const isHeld = () => !!node.pause.terms;
  const work: Work = async (job, run) => {
    // A prune would take a holder that has had no chance to be heard for long absent, so it waits.
    if (job.task === 'prune' && node.grid.maintenance.isCallDue()) {
      run.note('Waiting for absent holders to be heard.');
      while (node.grid.maintenance.isCallDue()) await abortable(ticker.next(), run.signal);
    }
    return trackedWork(node)(job, run);
  };
  await runScheduler({ ...node.jobs, jobs, isPaused, isHeld, woken, work, clock, log }, node.closing);
  for (const stop of stops) stop();
}

/** Takes the node over: serves peers and commands, backs up the watched folder, runs jobs, and keeps the backup alive. */
export async function startDaemon(node: DibsNode): Promise<Daemon> {
  const { env, paths } = node;
  const stopRequested = deferred();
  const tasks = new TaskGroup((err) => {
    if (!node.closing.aborted) env.log.error({ err }, 'A task of the daemon failed');
  });
  const watcher = new Watcher(node);
  const diskWatch = new DiskWatch(node);
  // Alerts see fewer facts than `status` does: trouble with sending alerts, or with the metrics port, raises none.
  const alertedFacts = (): DaemonFacts => ({
    ...watcher.facts,
    attention: [...diskWatch.attention, ...watcher.facts.attention],
  });
  const alerting = new Alerting(node, alertedFacts);
  const heartbeat = new Heartbeat(node, alertedFacts);
  const metrics: MetricsPort = new MetricsPort(node, () => facts());
  const dashboard = new LazyDashboard();
  const facts = (): DaemonFacts => ({
    ...watcher.facts,
    attention: [...alertedFacts().attention, ...alerting.attention, ...heartbeat.attention, ...metrics.attention],
  });
  const context = {
    node,
    daemon: { facts, dashboard, stop: () => void setImmediate(stopRequested.resolve) },
  };
  let stopServing: () => Promise<void>;
  try {
    await node.goOnline('must listen');
    await env.disk.makeFolder(paths.watched);
    await env.disk.write(paths.pid, [Buffer.from(`${process.pid}\n`)]);
    stopServing = await serveControl(context);
  } catch (error) {
    await env.disk.remove(paths.pid);
    await node.close();
    throw error;
  }
  const stopWatching = watchConfig(node, tasks);
  tasks.add(watcher.run());
  const ticker = new Ticker(node);
  tasks.add(diskWatch.run(ticker));
  tasks.add(runUpkeep(node, ticker, diskWatch.roomMade));
  tasks.add(scheduleJobs(node, ticker));
  tasks.add(takeUpBackups(node, ticker, trackedWork(node)));
  tasks.add(expire(node, ticker));
  tasks.add(alerting.run(ticker));
  tasks.add(heartbeat.run(ticker));
  tasks.add(checkAddresses(node, ticker));
  tasks.add(metrics.run());
  env.log.info({ version: VERSION, addresses: node.addresses }, 'Started');

  const stopped = stopRequested.promise.then(async () => {
    node.interrupt();
    env.workers.hurry?.();
    stopWatching();
    await stopServing();
    await dashboard.close();
    await tasks.settled();
    await env.disk.remove(paths.pid);
    await node.close();
  });
  return { context, stopped };
}
