import { TaskGroup } from '../../base/concurrency.js';
import { isoDate } from '../../base/dates.js';
import type { Environment } from '../../base/environment.js';
import { DibsError, Interrupted, messageOf } from '../../base/errors.js';
import type { Progress } from '../../base/progress.js';
import { withController } from '../../base/waiting.js';
import { type Call, callWith } from '../../operations/call.js';
import { type Ending, ENDINGS } from '../../operations/ending.js';

const MOST_RUNNING = 16;
const MOST_ENDED = 8;

export interface TaskResult {
  tone: (typeof ENDINGS)[Ending]['tone'];
  /** What happened. Never how the backup stands, which would grow stale on the page. */
  lines: string[];
}

export interface Task {
  id: number;
  title: string;
  progress?: Progress;
  notice?: string;
  /** There once it has ended. */
  outcome?: TaskResult & { time: string };
}

/** Long work that a page started. It goes on when the page is closed, and its outcome waits to be read. */
export class Tasks {
  readonly #tasks = new Map<number, Task>();
  readonly #cancels = new Map<number, () => void>();
  readonly #group = new TaskGroup();
  #lastId = 0;

  constructor(
    private readonly env: Pick<Environment, 'clock' | 'log'>,
    private readonly closing: AbortSignal,
  ) {}

  /** Oldest first. */
  get all(): Task[] {
    return [...this.#tasks.values()];
  }

  /** @param work Resolves to what happened, in words. The tone comes from the ending of the operation that it calls. */
  start(title: string, work: (call: Call) => Promise<string[]>): void {
    if (this.#group.running >= MOST_RUNNING)
      throw new DibsError(`${MOST_RUNNING} things are running already. Wait for one, or cancel it.`);
    const ended = this.all.filter(({ outcome }) => outcome);
    for (const { id } of ended.slice(0, -MOST_ENDED)) this.#tasks.delete(id);
    for (const each of ended) if (each.title === title && each.outcome?.tone === 'good') this.#tasks.delete(each.id);
    const task: Task = { id: ++this.#lastId, title };
    this.#tasks.set(task.id, task);
    this.#group.add(this.#run(task, work));
  }

  /** Cancels a task that runs. */
  cancel(id: number): void {
    this.#cancels.get(id)?.();
  }

  /** Forgets a task that has ended. */
  dismiss(id: number): void {
    if (this.#tasks.get(id)?.outcome) this.#tasks.delete(id);
  }

  settled(): Promise<void> {
    return this.#group.settled();
  }

  async #run(task: Task, work: (call: Call) => Promise<string[]>): Promise<void> {
    const outcome = await withController([this.closing], async (controller): Promise<TaskResult> => {
      let ending: Ending = 'done';
      this.#cancels.set(task.id, () => controller.abort(new Interrupted('It was cancelled before the end.')));
      const lines = await work(
        callWith({
          signal: controller.signal,
          progress: (progress) => void (task.progress = progress),
          notice: (notice) => void (task.notice = notice),
          ended: (how) => (ending = how),
        }),
      );
      return { tone: ENDINGS[ending].tone, lines };
    }).catch((err: unknown): TaskResult => {
      if (!(err instanceof DibsError)) this.env.log.error({ err }, 'A task of the dashboard failed');
      return { tone: err instanceof Interrupted ? 'warn' : 'bad', lines: messageOf(err).split('\n') };
    });
    task.outcome = { ...outcome, time: isoDate(this.env.clock.now()) };
    this.#cancels.delete(task.id);
  }
}
