// Daemons that are asked over their control sockets, so that a look at one costs no process.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { withSetting } from '../../dist/config/config.js';
import { socketClient } from '../../dist/control/client.js';
import { Machine } from '../peer-rig.js';

/** Whatever takes longer is taken to hang. */
const PATIENCE_MS = 120_000;

/** Retention by count alone, which a record can follow. */
export const keepLast = (count) => ({
  'keep.last': count,
  'keep.within': '0s',
  'keep.daily': 0,
  'keep.weekly': 0,
  'keep.monthly': 0,
});

export class Daemon extends Machine {
  /** With no delete delay, whatever is deleted by mistake is gone at once. */
  async create(settings = {}) {
    await this.init('127.0.0.1:0');
    const path = join(this.top, 'config.toml');
    let text = fs.readFileSync(path, 'utf8');
    for (const [key, value] of Object.entries({ delete_delay: '0s', poll_interval: '1s', ...settings }))
      text = withSetting(text, key, value, path);
    fs.writeFileSync(path, text);
    return this.start();
  }

  get isRunning() {
    return this.daemon.exitCode === null && this.daemon.signalCode === null;
  }

  async start() {
    await super.start();
    const answer = await this.call('hello').catch(() => undefined);
    assert.equal(answer?.pid, this.daemon.pid, `${this.name} does not start`);
    return this;
  }

  async kill(signal = 'SIGKILL') {
    assert(this.isRunning, `${this.name} has ended by itself`);
    this.daemon.kill(signal);
    await once(this.daemon, 'exit');
  }

  call(method, params = {}) {
    const ignore = () => undefined;
    const call = { signal: globalThis.AbortSignal.timeout(PATIENCE_MS), progress: ignore, notice: ignore };
    return socketClient(join(this.top, 'control.sock'))(method, params, call);
  }

  async trade(holder, passive = false) {
    const { code } = await this.call('invite', { giveBytes: 20e9, getBytes: 20e9, lifetimeMs: PATIENCE_MS });
    await holder.call('join', { code, passive });
  }

  /** Only looks, until `status` meets the condition. */
  async until(what, condition) {
    for (const deadline = performance.now() + PATIENCE_MS; ; await pause(50)) {
      const status = await this.call('status');
      if (condition(status)) return status;
      const state = [status.summary, ...status.attention.map(({ message }) => message)].join('\n');
      assert(performance.now() < deadline, `${this.name} never came to ${what}. ${state}`);
    }
  }

  get log() {
    const path = join(this.top, 'dibs.log');
    return fs.existsSync(path) ? fs.readFileSync(path, 'utf8').split('\n').slice(0, -1) : [];
  }
}
