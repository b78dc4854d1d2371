// A program that uses a finder's API as docs/running-a-finder.md describes it, with none of dibs's own code.
import { once } from 'node:events';
import * as openpgp from 'openpgp';
import { expect } from 'vitest';
import { User } from '../../support/processes.js';
import { mainOf, type Stage } from './stage.js';
import { fieldsOf } from './surface.js';

/** Runs `dibs finder serve` from a build, with a relay, until the test ends. Resolves to what it printed. */
export async function serveFinder(build: string) {
  const operator = new User('finder');
  operator.main = mainOf(build);
  const flags = ['--listen', '127.0.0.1:0', '--relay', '127.0.0.1:0', '--relay-nodes', '50', '--rate', '100000'];
  const { child, output, done } = operator.spawn(['finder', 'serve', '--json', ...flags]);
  await Promise.race([once(child.stdout, 'data'), done]);
  expect(output.stdout, output.stderr).toContain('"url"');
  return JSON.parse(output.stdout);
}

/** A new key, and a function that signs its statements for one finder. */
export async function newSigner(finderUrl: string) {
  const { privateKey } = await openpgp.generateKey({ userIDs: { name: 'Caller' }, format: 'object' });
  const key = privateKey.getFingerprint();
  const publicKey = Buffer.from(privateKey.toPublic().write()).toString('base64');
  let seq = 0;
  const sign = async (kind: string, fields: object = {}) => {
    seq++;
    const statement = JSON.stringify({ v: 1, key, finder: finderUrl, seq, ...fields });
    const message = await openpgp.createMessage({ binary: Buffer.from(`dibs/1/finder/${kind}\0${statement}`) });
    const signature = await openpgp.sign({ message, signingKeys: privateKey, detached: true, format: 'binary' });
    return { statement, signature: Buffer.from(signature).toString('base64'), publicKey };
  };
  return { key, sign };
}

/**
 * Makes a request, and notes the status, the type and the fields of the answer.
 * @param route A method and a path, in which each `…` is replaced by the next of `values`.
 */
export async function recordRequest(stage: Stage, url: string, route: string, { values = [], body = undefined } = {}) {
  const [method, pattern] = route.split(' ');
  const unused = [...values];
  const path = pattern.replaceAll('…', () => encodeURIComponent(unused.shift()));
  const sent = body === undefined || body instanceof URLSearchParams ? body : JSON.stringify(body);
  const answer = await fetch(url + path, { method, body: sent, redirect: 'manual', headers: { connection: 'close' } });
  const type = answer.headers.get('content-type')?.split(';')[0] ?? 'none';
  const text = await answer.text();
  const json = type === 'application/json' ? JSON.parse(text) : undefined;
  stage.note(route, { status: String(answer.status), 'Content-Type': type, ...(json && fieldsOf(json)) });
  return { json, location: answer.headers.get('location') };
}
