import { type Clock, SECOND } from '../../base/clock.js';
import type { TaskGroup } from '../../base/concurrency.js';
import { DibsError, reasonOf } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { abortable, Changes, withController } from '../../base/waiting.js';
import { Refusal, Unreachable } from '../holder.js';
import { Dismissed, type Session } from './session.js';
import type { Link } from './transport.js';

export const NO_ANSWER = 'It does not answer.';
const HEAD_START_MS = 2 * SECOND;

/** Ways to a peer that is not at its known addresses. */
export interface OtherRoutes {
  readonly any: boolean;
  /** The addresses that it has signed lately. */
  locate(peer: Fingerprint, signal: AbortSignal): Promise<string[]>;
  relay(peer: Fingerprint, signal: AbortSignal): Promise<Link>;
}

/** A third party gave us something that its supposed writer did not sign. */
export class Forged extends Unreachable {}

export type Way = (signal: AbortSignal) => Promise<Link>;
/** Ways that are tried together. */
export type Stage = (signal: AbortSignal) => Way[] | Promise<Way[]>;

function mostTelling(errors: unknown[]): Error {
  const refusals = errors.filter((error) => error instanceof Refusal);
  const unreachable = errors.filter((error) => error instanceof Unreachable);
  return (
    unreachable.find((error) => error instanceof Dismissed) ??
    refusals.find(({ code }) => code !== 'wrong-node') ??
    unreachable.find((error) => error instanceof Forged) ??
    refusals[0] ??
    unreachable.find(({ message }) => message === NO_ANSWER) ??
    new Unreachable(errors.length > 0 ? reasonOf(errors[0]) : 'It has no address, and there is no relay.')
  );
}

export interface Race {
  /** Each starts when those before it have failed, or have had a head start. */
  stages: Stage[];
  greet: (link: Link, signal: AbortSignal) => Promise<Session>;
  clock: Clock;
  /** Gets the attempts that are still ending. */
  tasks: TaskGroup;
}

/** The first session that any way leads to. */
export function firstSession({ stages, greet, clock, tasks }: Race, parents: AbortSignal[]): Promise<Session> {
  return withController(parents, async ({ signal }) => {
    const changes = new Changes();
    const errors: unknown[] = [];
    let winner: Session | undefined;
    let running = 0;
    const start = (attempt: () => Promise<void>): void => {
      running++;
      tasks.add(
        attempt()
          .catch((error: unknown) => errors.push(error))
          .finally(() => (running--, changes.notify())),
      );
    };
    const inTime = <T>(work: (signal: AbortSignal) => T | Promise<T>): Promise<T> =>
      withController([signal], async (deadline) => {
        const cancel = clock.after(LIMITS.dialMs, () => deadline.abort(new Unreachable(NO_ANSWER)));
        try {
          return await work(deadline.signal);
        } catch (error) {
          throw deadline.signal.aborted && !(error instanceof DibsError) ? deadline.signal.reason : error;
        } finally {
          cancel();
        }
      });
    const follow = async (way: Way): Promise<void> => {
      const session = await greet(await inTime(way), signal);
      if (winner || signal.aborted) session.channel.close('Another way was quicker.');
      else winner = session;
    };
    const isSettled = (): boolean => running === 0 || !!winner;
    try {
      for (const [index, stage] of stages.entries()) {
        start(async () => (await inTime(stage)).forEach((way) => start(() => follow(way))));
        const limit = index < stages.length - 1 ? { clock, ms: HEAD_START_MS } : undefined;
        await changes.until(isSettled, { signal, limit });
        if (winner ?? errors.some((error) => error instanceof Dismissed)) break;
      }
      await abortable(changes.until(isSettled), signal);
    } catch (error) {
      winner?.channel.close('The call was given up.');
      throw error;
    }
    if (!winner) throw mostTelling(errors);
    return winner;
  });
}
