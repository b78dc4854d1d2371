import type { MethodName, Params, Result } from '../methods.js';

interface Visit {
  secret: string;
  countersign: string;
}

/** Storage belongs to one origin, port included. */
const STORED = 'dibs-visit';

export class NotLetIn extends Error {}

function post(path: string, secret: string, body?: object, signal?: AbortSignal): Promise<Response> {
  const headers = { authorization: `Bearer ${secret}`, 'content-type': 'application/json' };
  return fetch(path, { method: 'POST', headers, body: JSON.stringify(body), signal }).catch((cause: unknown) => {
    throw new Error('The daemon does not answer.', { cause });
  });
}

/** Trades a link's secret for a visit. A used link leaves an earlier visit as it is. */
export async function enter(link: string): Promise<void> {
  const response = await post('/enter', link);
  if (response.ok) localStorage.setItem(STORED, await response.text());
}

/** @throws NotLetIn, or an Error whose message is for the user. */
export async function ask<M extends MethodName>(name: M, params: Params<M>, signal?: AbortSignal): Promise<Result<M>> {
  const visit = JSON.parse(localStorage.getItem(STORED) ?? 'null') as Visit | null;
  const response = visit && (await post(`/api/${name}`, visit.secret, params, signal));
  if (!response || response.headers.get('dibs-countersign') !== visit.countersign)
    throw new NotLetIn('This browser has not been let in. Run: dibs ui');
  const { value, error } = (await response.json()) as { value: Result<M>; error?: string };
  if (!response.ok) throw new Error(error);
  return value;
}
