import { resolve } from 'node:path';
import { DibsError } from '../base/errors.js';
import type { Alert, AlertChannel } from '../jobs/alert.js';
import { JOB_LIMITS } from '../jobs/limits.js';
import { CommandFailed, runCommand } from '../jobs/run-command.js';
import { sendMail } from '../jobs/send-mail.js';
import { sendWebhook } from '../jobs/send-webhook.js';
import type { NodeWith } from './parts.js';

/**
 * Whoever had the key could have planted a recovered setting, so one that runs or reveals something waits for `resume`.
 */
function checkResumed({ state }: NodeWith<'state'>, key: string): void {
  if (state.value.paused) throw new DibsError(`${key} came with the recovery, and waits for: dibs resume`);
}

async function mail(node: NodeWith<'paths' | 'settings' | 'state'>, alert: Alert, signal: AbortSignal): Promise<void> {
  const { settings, paths } = node;
  const file = (path: string | undefined): string | undefined => path && resolve(paths.top, path);
  const passwordFile = file(settings['notify.email.password_file']);
  if (passwordFile) checkResumed(node, 'notify.email.password_file');
  return sendMail(
    {
      to: settings['notify.email.to'],
      from: settings['notify.email.from'],
      server: settings['notify.email.server'],
      tls: settings['notify.email.tls'],
      caFile: file(settings['notify.email.ca_file']),
      user: settings['notify.email.user'],
      password: settings['notify.email.password'],
      passwordFile,
    },
    alert,
    signal,
  );
}

async function runCommands(
  node: NodeWith<'env' | 'paths' | 'settings' | 'state'>,
  facts: Alert,
  signal: AbortSignal,
): Promise<void> {
  checkResumed(node, 'notify.command.run');
  const { settings, paths, env } = node;
  // The command's output is dropped, because it may repeat a secret from the command line.
  const options = {
    facts,
    dibsDir: paths.top,
    timeoutMs: JOB_LIMITS.deliveryMs,
    clock: env.clock,
    signal,
    onLine() {},
  };
  for (const command of settings['notify.command.run']) {
    await runCommand(command, options).catch((error: unknown) => {
      throw error instanceof CommandFailed ? new DibsError(`The command ${error.message}.`) : error;
    });
  }
}

/** The ways to send alerts that the config names. */
export function channelsOf(node: NodeWith<'env' | 'paths' | 'settings' | 'state'>): AlertChannel[] {
  const { settings } = node;
  const url = settings['notify.webhook.url'];
  const secret = settings['notify.webhook.secret'];
  const format = settings['notify.webhook.format'];
  const channels: AlertChannel[] = [];
  const add = (name: AlertChannel['name'], targets: unknown[], send: AlertChannel['send']): void => {
    if (targets.length === 0) return;
    channels.push({ name, target: JSON.stringify(targets), severity: settings[`notify.${name}.severity`], send });
  };
  add('email', settings['notify.email.to'], (alert, signal) => mail(node, alert, signal));
  if (url) add('webhook', [url], (alert, signal) => sendWebhook({ url, secret, format }, alert, signal));
  add('command', settings['notify.command.run'], (alert, signal) => runCommands(node, alert, signal));
  return channels;
}
