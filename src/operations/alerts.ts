import { messageOf, UsageError } from '../base/errors.js';
import type { AlertChannel } from '../jobs/alert.js';
import { alertOf, deliver } from '../jobs/alerter.js';
import { channelsOf } from '../node/alert-channels.js';
import { operation } from './operation.js';

/** Sends a test alert to every channel, whatever its severity. */
export const notifyTest = operation({
  callers: ['command', 'dashboard'],
  params: {},
  async run({ node }, _, call): Promise<{ channel: AlertChannel['name']; ok: boolean; error?: string }[]> {
    await node.reloadConfig();
    if (node.configProblem) throw new UsageError(node.configProblem);
    const channels = channelsOf(node);
    if (channels.length === 0)
      throw new UsageError(
        'Alerts have nowhere to go.\nSet notify.email.to, notify.webhook.url or notify.command.run.',
      );
    const test = { alert: 'test', severity: 'info', state: 'test', subject: 'This is a test' } as const;
    const message = 'Alerts of this node arrive this way. This one says nothing about the backup.';
    const alert = alertOf({ ...test, node: node.state.value.name, message }, node.env.clock.now());
    const results = await Promise.all(
      channels.map((channel) =>
        deliver(channel, alert, node.env, call.signal).then(
          () => ({ channel: channel.name, ok: true }),
          (error: unknown) => ({ channel: channel.name, ok: false, error: messageOf(error) }),
        ),
      ),
    );
    call.signal.throwIfAborted();
    return results;
  },
  ending(results) {
    if (results.every(({ ok }) => ok)) return 'done';
    return results.some(({ ok }) => ok) ? 'partial' : 'failed';
  },
});
