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
/** How long a stage has to itself before the next one starts beside it. */
const HEAD_START_MS = 2 * SECOND;

/** Routes to a peer that is not at its known addresses. */
export interface OtherRoutes {
  /** Whether there is any finder to ask. */
  readonly any: boolean;
  /** The addresses that it has signed lately. */
  locate(peer: Fingerprint, signal: AbortSignal): Promise<string[]>;
  relay(peer: Fingerprint, signal: AbortSignal): Promise<Link>;
}

/** A third party gave us something that its supposed writer did not sign. */
export class Forged extends Unreachable {}

/** One means of reaching a peer: an address, or the relays. */
export type Route = (signal: AbortSignal) => Promise<Link>;
/** Finds routes that are tried together. */
export type DialStage = (signal: AbortSignal) => Route[] | Promise<Route[]>;

/** Picks the error to report when every route has failed. What the peer itself said comes before the others. */
function mostUsefulError(errors: unknown[]): Error {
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

export interface DialPlan {
  /** Each starts when those before it have failed, or have had a head start. */
  stages: DialStage[];
  handshake: (link: Link, signal: AbortSignal) => Promise<Session>;
  clock: Clock;
  /** Tracks the attempts, since those that lose may outlive the call. */
  tasks: TaskGroup;
}

/** The first session that any route leads to. Those that open later are closed. */
export function firstSession({ stages, handshake, clock, tasks }: DialPlan, parents: AbortSignal[]): Promise<Session> {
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
          .finally(() => {
            running--;
            changes.notify();
          }),
      );
    };
    const withDeadline = <T>(work: (signal: AbortSignal) => T | Promise<T>): Promise<T> =>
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
    const tryRoute = async (route: Route): Promise<void> => {
      const session = await handshake(await withDeadline(route), signal);
      if (winner || signal.aborted) session.channel.close('Another way was quicker.');
      else winner = session;
    };
    const isSettled = (): boolean => running === 0 || !!winner;
    try {
      for (const [index, stage] of stages.entries()) {
        start(async () => (await withDeadline(stage)).forEach((route) => start(() => tryRoute(route))));
        const limit = index < stages.length - 1 ? { clock, ms: HEAD_START_MS } : undefined;
        await changes.until(isSettled, { signal, limit });
        // If the peer has signed that it has no contract with us, another route would only get the same answer.
        if (winner ?? errors.some((error) => error instanceof Dismissed)) break;
      }
      await abortable(changes.until(isSettled), signal);
    } catch (error) {
      winner?.channel.close('The call was given up.');
      throw error;
    }
    if (!winner) throw mostUsefulError(errors);
    return winner;
  });
}
