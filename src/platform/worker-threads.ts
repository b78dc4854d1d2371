import { availableParallelism } from 'node:os';
import { SECOND } from '../base/clock.js';
import { Semaphore } from '../base/concurrency.js';
import { NoAnswer } from '../base/pulse.js';
import { isWithin, type RawPath } from '../base/raw-path.js';
import { IS_WINDOWS } from '../base/system.js';
import type { Task, Workers } from '../base/workers.js';
import { probePath } from './file-calls.js';
import { freeDroppedBuffers, noteLightWork, noteWork } from './memory.js';
import { exitWithoutThreads } from './system-calls.js';
import { WorkerThread } from './worker-thread.js';

/** All waits count ticks and not time, so that a machine that slept does not blame its disks. */
const TICKS = {
  /** Whoever listens is told of a call that has taken this long. */
  beforeTelling: 3,
  /** A call that has taken this long is looked into. A sleeping disk has woken by then. */
  beforeProbe: 20,
  ofProbe: 10,
  /** One call may take this long, as a flush does, on a file system that answers others. */
  ofSlowCall: 300,
  inAHurry: 2,
};
/** A thread that was given up cannot be ended, and keeps its memory. */
const MOST_ABANDONED = 32;

/** A task that uses disks, while it runs. */
interface DiskCall {
  thread: WorkerThread;
  isProbe: boolean;
  /** It should answer at once, as a write or a flush need not. */
  isQuick: boolean;
  ticks: number;
  beats: number;
  /** For how many ticks it has been inside one call. */
  quietTicks: number;
  wasProbed: boolean;
  /** Lets another task start, though this one has not ended. */
  stepAside(): void;
  /** @param folder All below it is taken not to answer, until the call returns. */
  giveUp(folder: RawPath): void;
}

/**
 * Runs tasks in a few threads. A task that waits for a disk soon stops counting as one of the few, so that it holds up no
 * other. If its disk stays silent, its thread is given up, and no other thread is sent there until the call has returned.
 */
class WorkerThreads implements Workers {
  readonly #turns = new Semaphore(Math.max(2, Math.min(4, availableParallelism())));
  readonly #all = new Set<WorkerThread>();
  /** The last one is used first, so that the others get to end. */
  readonly #idle: WorkerThread[] = [];
  /** The same for tasks that only wait. A thread that has no compiled code would be slow at the others. */
  readonly #idleWaiters: WorkerThread[] = [];
  readonly #diskCalls = new Set<DiskCall>();
  /** For each thread that was given up, the folder that does not answer. */
  readonly #abandoned = new Map<WorkerThread, RawPath>();
  readonly #slowPathListeners = new Set<(path: RawPath) => void>();
  #ticker: NodeJS.Timeout | undefined;
  #isProbing = false;
  #isInAHurry = false;
  #watchedFolder: RawPath | undefined;

  constructor(private readonly tickMs: number) {}

  async run<Input, Output>(task: Task<Input, Output>, input: Input, transfer?: ArrayBuffer[]): Promise<Output> {
    if (task.isLight) noteLightWork();
    else noteWork();
    for (;;) {
      if (task.usesDisks && this.#abandoned.size >= MOST_ABANDONED) throw new NoAnswer();
      await this.#turns.acquire();
      try {
        return await this.#runInThread(task, input, transfer, () => this.#turns.release());
      } catch (error) {
        if (!(error instanceof NoAnswer) || task.usesDisks !== 'repeatable' || this.#isInAHurry) throw error;
      }
    }
  }

  onSlowPath(listener: (path: RawPath) => void): () => void {
    this.#slowPathListeners.add(listener);
    return () => this.#slowPathListeners.delete(listener);
  }

  noteWatchedFolder(folder: RawPath): void {
    if (IS_WINDOWS) this.#watchedFolder = folder;
  }

  hurry(): void {
    this.#isInAHurry = true;
  }

  async stop(): Promise<void> {
    for (const call of this.#diskCalls) call.giveUp(call.thread.pulse.path);
    this.#idle.length = 0;
    this.#idleWaiters.length = 0;
    const others = [...this.#all].filter((thread) => !this.#abandoned.has(thread));
    for (const thread of others) this.#all.delete(thread);
    await Promise.all(others.map((thread) => thread.stop()));
  }

  /** @param endTurn Called once. */
  #runInThread<Input, Output>(
    task: Task<Input, Output>,
    input: Input,
    transfer: ArrayBuffer[] | undefined,
    endTurn: () => void,
  ): Promise<Output> {
    const idle = task.onlyWaits ? this.#idleWaiters : this.#idle;
    const thread = idle.pop() ?? new WorkerThread();
    this.#all.add(thread);
    let hasTurn = true;
    const stepAside = (): void => {
      if (hasTurn) endTurn();
      hasTurn = false;
    };
    const facts = { silent: [...this.#abandoned.values()].filter(Boolean), watchedFolder: this.#watchedFolder };
    const running = thread.run(task, input, facts, transfer).finally(() => {
      this.#abandoned.delete(thread);
      if (this.#all.has(thread)) idle.push(thread);
      stepAside();
      freeDroppedBuffers();
    });
    if (task.onlyWaits) stepAside();
    if (!task.usesDisks) return running;
    return new Promise((resolve, reject) => {
      const giveUp = (folder: RawPath): void => {
        thread.pulse.isAbandoned = true;
        this.#abandoned.set(thread, folder);
        this.#diskCalls.delete(call);
        stepAside();
        reject(new NoAnswer(running.catch(() => undefined)));
      };
      const isProbe = task.name === probePath.name;
      const isQuick = !!task.isLight || task.usesDisks === 'repeatable';
      const call = {
        thread,
        isProbe,
        isQuick,
        ticks: 0,
        beats: -1,
        quietTicks: 0,
        wasProbed: false,
        stepAside,
        giveUp,
      };
      this.#watch(call);
      void running.finally(() => this.#diskCalls.delete(call)).then(resolve, reject);
    });
  }

  /** Node waits for its threads when it exits, which would never end. */
  readonly #exitIfStuck = (code: number): void => {
    if (this.#abandoned.size > 0 || this.#diskCalls.size > 0) exitWithoutThreads(code);
  };

  #watch(call: DiskCall): void {
    this.#diskCalls.add(call);
    if (this.#ticker) return;
    this.#ticker = setInterval(() => this.#tick(), this.tickMs).unref();
    process.on('exit', this.#exitIfStuck);
  }

  #tick(): void {
    for (const call of this.#diskCalls) {
      const { beats, path } = call.thread.pulse;
      call.wasProbed &&= beats === call.beats;
      // With no path yet, its thread is still starting.
      call.quietTicks = beats === call.beats && path !== '' ? call.quietTicks + 1 : 0;
      call.beats = beats;
      call.ticks++;
      if (call.ticks > 1 && path !== '') call.stepAside();
      if (call.isQuick && call.quietTicks === TICKS.beforeTelling)
        for (const tell of this.#slowPathListeners) tell(path);
      if (call.quietTicks > 0) this.#judge(call, path);
    }
    if (this.#diskCalls.size + this.#abandoned.size > 0) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    process.off('exit', this.#exitIfStuck);
  }

  #judge(call: DiskCall, path: RawPath): void {
    const silent = [...this.#abandoned.values()].find((folder) => folder !== '' && isWithin(path, folder));
    const limit = this.#isInAHurry ? TICKS.inAHurry : call.isProbe ? TICKS.ofProbe : TICKS.ofSlowCall;
    if (silent !== undefined || call.quietTicks >= limit) return call.giveUp(silent ?? path);
    if (call.isProbe || call.wasProbed || this.#isProbing || call.quietTicks < TICKS.beforeProbe) return;
    // The probe asks each folder on the way. If it hangs too, then it does so at the top of the silent disk.
    call.wasProbed = true;
    this.#isProbing = true;
    void this.#runInThread(probePath, path, undefined, () => undefined)
      .catch(() => undefined)
      .finally(() => (this.#isProbing = false));
  }
}

/** @param tickMs Tests make it short. */
export const threadWorkers = (tickMs = SECOND): Workers => new WorkerThreads(tickMs);
