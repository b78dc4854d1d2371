import type { Clock } from '../base/clock.js';
import { formatDate } from '../base/dates.js';
import { Paused } from '../base/errors.js';
import type { State } from '../base/state-file.js';
import { Changes } from '../base/waiting.js';
import type { NodeFile } from './node-file.js';

export type PauseTerms = NonNullable<NodeFile['pause']>;

export function describePause({ until, all }: PauseTerms): string {
  const what = all ? 'Backups, transfers and holding for others' : 'Backups and their transfers';
  return `${what} are paused${until === undefined ? '' : ` until ${formatDate(until)}`}.`;
}

/** The pause that the user asks for with `dibs pause`. It outlasts a restart, and may end by itself. */
export class Pause {
  /** Tells when `stopsShards` or `stopsHolding` may have changed. */
  readonly changes = new Changes();
  /** Backups that the pause has stopped are still bringing their last checkpoints to the holders. */
  #isWrappingUp = false;

  constructor(
    private readonly state: State<NodeFile>,
    private readonly clock: Clock,
  ) {}

  /** Undefined unless it is on. */
  get terms(): PauseTerms | undefined {
    const { pause } = this.state.value;
    return pause && (pause.until ?? Infinity) > this.clock.now() ? pause : undefined;
  }

  get stopsShards(): boolean {
    return !!this.terms && !this.#isWrappingUp;
  }

  get stopsHolding(): boolean {
    return this.stopsShards && this.terms!.all;
  }

  /** For work that needs the holders, and would otherwise blame them. */
  warnIfCutOff(call: { notice(message: string): void }): void {
    if (this.stopsHolding)
      call.notice('No peer can be reached, because of "dibs pause --all". To end that: dibs resume');
  }

  /** @throws Paused */
  check(): void {
    if (this.terms) throw this.#error(this.terms);
  }

  /** @param stopBackups Is given the reason to stop them with, and resolves when they have stopped. */
  async begin(terms: PauseTerms, stopBackups: (reason: Paused) => Promise<void>): Promise<void> {
    this.#isWrappingUp = !this.terms;
    try {
      await this.state.update((file) => void (file.pause = terms));
      await stopBackups(this.#error(terms));
    } finally {
      this.#isWrappingUp = false;
      this.changes.notify();
    }
  }

  async end(): Promise<void> {
    await this.state.update((file) => void delete file.pause);
    this.changes.notify();
  }

  /** Timers stand still while the machine sleeps, so the daemon asks for this at each tick. */
  async endIfOver(): Promise<void> {
    if (!this.state.value.pause || this.terms) return;
    await this.state.updateBestEffort((file) => void (this.terms || delete file.pause));
    this.changes.notify();
  }

  #error(terms: PauseTerms): Paused {
    return new Paused(`${describePause(terms)} To go on now: dibs resume`);
  }
}
