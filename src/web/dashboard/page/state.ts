import { SECOND } from '../../../base/clock.js';
import { asError } from '../../../base/errors.js';
import type { MethodName, Params, Result } from '../methods.js';
import { ask } from './daemon.js';

/** The daemon's answer to `pulse`, which the page polls and every view is drawn from. */
export type LiveStatus = Result<'pulse'>;

const EVERY_MS = { busy: SECOND / 2, idle: 2 * SECOND };
/** An answer older than this is never shown, whatever the reason: a daemon that hangs, a machine that slept. */
const FRESH_MS = 10 * SECOND;
const GIVE_UP_MS = 30 * SECOND;

let last: { live: LiveStatus; at: number } | undefined;
let lastError: Error | undefined;
let lastRequest = 0;
let timer: ReturnType<typeof setTimeout> | undefined;
let draw = (): void => undefined;

export const redraw = (): void => draw();

/** How things stand now; or else why that is not known; or nothing, while the first answer is on its way. */
export function currentStatus(): LiveStatus | Error | undefined {
  if (lastError || !last) return lastError;
  return Math.abs(Date.now() - last.at) < FRESH_MS ? last.live : new Error('The daemon has not answered yet.');
}

export const lastHeard = (): number | undefined => last?.at;

const isAtWork = ({ activities, backups, tasks }: LiveStatus): boolean =>
  activities.length > 0 || backups.some(({ progress }) => progress) || tasks.some(({ outcome }) => !outcome);

/** Asks now, and from then on for as long as the page is in sight. */
export async function refresh(): Promise<void> {
  clearTimeout(timer);
  const request = ++lastRequest;
  const at = Date.now();
  const answer = await ask('pulse', {}, AbortSignal.timeout(GIVE_UP_MS)).catch(asError);
  // A later refresh has started meanwhile, and its answer is the one to show.
  if (request !== lastRequest) return;
  lastError = answer instanceof Error ? answer : undefined;
  if (!(answer instanceof Error)) last = { live: answer, at };
  const isBusy = !lastError && isAtWork(last!.live);
  // A large backup's status takes a while, and looking must leave the daemon most of its time.
  const restMs = Math.min(4 * (Date.now() - at), FRESH_MS / 2);
  if (!document.hidden) timer = setTimeout(() => void refresh(), Math.max(restMs, EVERY_MS[isBusy ? 'busy' : 'idle']));
  draw();
}

/** Sets the function that draws the page. It also redraws when the status goes stale, or the tab is shown or hidden. */
export function startDrawing(drawPage: () => void): void {
  let wasKnown = false;
  const isKnown = (): boolean => !(currentStatus() instanceof Error);
  draw = () => {
    wasKnown = isKnown();
    shown = new Set();
    drawPage();
    for (const [key, { controller }] of fetched) {
      if (shown.has(key)) continue;
      controller.abort();
      fetched.delete(key);
    }
  };
  setInterval(() => {
    if (wasKnown !== isKnown()) draw();
  }, SECOND / 2);
  document.addEventListener('visibilitychange', () => {
    draw();
    if (!document.hidden) void refresh();
  });
}

interface Fetched {
  version: string;
  controller: AbortController;
  isLoading: boolean;
  answer?: unknown;
}

const fetched = new Map<string, Fetched>();
let shown = new Set<string>();

/**
 * For use while drawing: a call's result or error, or undefined until it has come. The call is made again when
 * `version` changes, and is dropped once a drawing does without it.
 */
export function fetching<M extends MethodName>(
  name: M,
  params: Params<M>,
  version: unknown = '',
): Result<M> | Error | undefined {
  const key = JSON.stringify([name, params]);
  const known = fetched.get(key);
  shown.add(key);
  if (!known || (!known.isLoading && known.version !== JSON.stringify(version))) {
    const controller = new AbortController();
    const entry = { version: JSON.stringify(version), controller, isLoading: true, answer: known?.answer };
    fetched.set(key, entry);
    void ask(name, params, controller.signal)
      .catch(asError)
      .then((answer) => {
        Object.assign(entry, { answer, isLoading: false });
        draw();
      });
  }
  return known?.answer as Result<M> | Error | undefined;
}

/** Makes the next drawing fetch again whatever failed. */
export function retryFailed(): void {
  for (const [key, { answer }] of fetched) if (answer instanceof Error) fetched.delete(key);
  draw();
}
