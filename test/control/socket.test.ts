import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { UsageError } from '../../src/base/errors.js';
import { API } from '../../src/control/api.js';
import { socketClient } from '../../src/control/client.js';
import { framesOf, sendFrame } from '../../src/control/socket.js';
import { checkParams } from '../../src/operations/operation.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { scratch } from '../support/scratch.js';

const QUIET = { daemon: true, settings: { 'watch.quiet': '1h' } };

/** Sends one call just as it is written, and returns the frame that ends it. */
async function rawCall({ paths }, request) {
  const socket = connect(paths.socket);
  await once(socket, 'connect');
  await sendFrame(socket, { type: 'call', v: 1, ...request });
  for await (const frame of framesOf(socket)) {
    if (frame.type !== 'result' && frame.type !== 'error') continue;
    socket.destroy();
    return frame;
  }
  throw new Error('The call ended without an answer.');
}

test('the socket refuses parameters that are wrong, missing or unknown, names them, and does nothing', async () => {
  const { grid, owner } = await gridOf(1, { owner: QUIET });
  owner.write({ a: 'one' });
  await owner.call('backup');
  const before = await owner.call('snapshots');

  for (const [method, params, named] of [
    ['restore', { to: 'relative' }, '"to"'],
    ['restore', {}, '--to DIR'],
    ['cat', { path: 7 }, '"path"'],
    ['restore', { to: grid.newFolder(), replace: 'sometimes' }, '"replace"'],
    ['backup', { paths: '/etc' }, '"paths"'],
    ['backup', { selection: { exclude: [7] } }, '"selection.exclude.0"'],
    ['invite', { giveBytes: -1, getBytes: 1, lifetimeMs: 1 }, '"giveBytes"'],
    ['changeSnapshots', { snapshots: ['latest'], action: 'remove', dryRun: true }, 'no parameter "dryRun"'],
    ['status', null, 'request'],
  ]) {
    expect(await rawCall(owner, { method, params, caller: 'command' }), method).toMatchObject({
      type: 'error',
      exitCode: 2,
      message: expect.stringContaining(named),
    });
  }
  expect(await owner.call('snapshots')).toEqual(before);
  expect(owner.errors).toEqual([]);
});

test('a caller of the first release, which does not name itself, may send flags that mean nothing', async () => {
  const { owner } = await gridOf(0, { owner: QUIET });
  expect(await rawCall(owner, { method: 'snapshots', params: { yes: true } })).toMatchObject({ value: [] });
  expect(await rawCall(owner, { method: 'snapshots', params: { at: 'noon' } })).toMatchObject({ exitCode: 2 });
});

test('an operation is open only to the callers that it declares', async () => {
  const { owner } = await gridOf(0, { owner: QUIET });
  const call = (method, caller) => rawCall(owner, { method, params: {}, caller });
  expect(await call('status', 'library')).toMatchObject({ type: 'result', ending: 'done' });
  expect(await call('kit', 'command')).toMatchObject({ type: 'result' });
  expect(await call('kit', 'library')).toMatchObject({ type: 'error', message: 'That is not open to a library.' });
  // Only the dashboard may ask for this, and it does not come through the socket.
  for (const caller of [undefined, 'command', 'dashboard', 'job'])
    expect(await call('spread', caller), caller).toMatchObject({ type: 'error' });
  expect(await call('constructor', 'command')).toMatchObject({ type: 'error' });
});

test('a daemon that does not say how an operation ended is judged by the same declaration', async () => {
  const path = join(scratch(), 'control.sock');
  let value;
  const server = createServer(async (socket) => {
    await framesOf(socket).next();
    await sendFrame(socket, { type: 'result', value });
    socket.end();
  });
  await once(server.listen(path), 'listening');
  onTestFinished(() => void server.close());

  const endings = [];
  for (value of [{ removed: true }, { removed: false }])
    await socketClient(path)('peerRetire', { peer: 'usb' }, recordingCall({ ended: (how) => endings.push(how) }));
  expect(endings).toEqual(['done', 'partial']);
});

test('a call that is stopped while it connects leaves no socket open to keep its process alive', async () => {
  const path = join(scratch(), 'control.sock');
  const server = createServer();
  await once(server.listen(path), 'listening');
  onTestFinished(() => void server.close());
  const accepted = once(server, 'connection');

  const controller = new AbortController();
  const asking = socketClient(path)('status', {}, recordingCall({ signal: controller.signal }));
  controller.abort(new Error('Enough'));
  await expect(asking).rejects.toThrow('Enough');
  const [socket] = await accepted;
  expect(await socket.toArray()).toEqual([]);
});

test('whatever JSON is given, the check of each operation takes it or refuses it as wrong usage', () => {
  const counts = { taken: 0, refused: 0 };
  for (const { params } of Object.values(API)) {
    const schema = z.strictObject(params);
    const key = fc.constantFrom('__proto__', 'other', ...Object.keys(params));
    const given = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.dictionary(key, fc.jsonValue({ maxDepth: 2 })));
    for (const each of fc.sample(given, { seed: 1, numRuns: 60 })) {
      try {
        checkParams(schema, each);
        counts.taken++;
      } catch (error) {
        expect(error).toBeInstanceOf(UsageError);
        counts.refused++;
      }
    }
  }
  expect(Math.min(counts.taken, counts.refused)).toBeGreaterThan(50);
});
