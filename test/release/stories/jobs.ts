// Jobs, their commands, alerts and the log; and the recovery of a node that has them.
import * as fs from 'node:fs';
import { expect } from 'vitest';
import { writeTree } from '../../support/scratch.js';
import type { Actor, Stage } from '../support/stage.js';
import { fieldsOf } from '../support/surface.js';
import { webhookReceiver } from '../support/webhook.js';

const OF_A_RUN = ['node', 'job', 'type', 'level', 'run', 'attempt'];
const OF_AN_OUTCOME = ['outcome', 'error', 'snapshot', 'files', 'bytes'];
const OF_AN_ALERT = ['node', 'alert', 'severity', 'state', 'subject', 'message'];

/** A script that, at its first call, writes down its variables and the arguments that took the place of `{name}`. */
const HOOK = `
const [file, ...words] = process.argv.slice(2);
const variables = Object.entries(process.env).filter(([name]) => name.startsWith('DIBS_') && name !== 'DIBS_DIR');
const placeholders = words.flatMap((word, at) => (at % 2 === 0 ? [['{' + word + '}', words[at + 1]]] : []));
const fs = require('node:fs');
if (!fs.existsSync(file)) fs.writeFileSync(file, JSON.stringify([...variables.sort(), ...placeholders]));
`;

/** A list of commands for config.toml, with one that runs HOOK. */
function hook(stage: Stage, name: string, placeholders: string[]) {
  const words = placeholders.flatMap((placeholder) => [placeholder, `{${placeholder}}`]);
  return JSON.stringify([[process.execPath, stage.path('hook.cjs'), stage.path(`${name}.json`), ...words]]);
}

function kindOfText(text: string) {
  if (text.startsWith('{')) return 'not filled in';
  return /^\d{1,9}$/.test(text) ? 'a number' : 'text';
}

function noteHook(stage: Stage, name: string) {
  const given: [string, string][] = JSON.parse(fs.readFileSync(stage.path(`${name}.json`), 'utf8'));
  const filled = given.filter(([, text]) => text !== '');
  stage.note(`the command of ${name}`, Object.fromEntries(filled.map(([key, text]) => [key, kindOfText(text)])));
}

function noteWebhook(stage: Stage, { method, headers, body }) {
  stage.note(`the webhook for state ${body.state}`, {
    method,
    'Content-Type': headers['content-type'],
    'X-Dibs-Signature': String(headers['x-dibs-signature']).replace(/[0-9a-f]{64}$/, 'HMAC'),
    ...fieldsOf(body),
  });
}

function configureJobs(stage: Stage, owner: Actor, webhookUrl: string) {
  writeTree(stage.folder, { 'hook.cjs': HOOK, 'photos/a.jpg': 'a', 'mail/inbox': 'b' });
  // The schedule is for a day half a year from now, so that no run of the daemon's own falls into the story.
  const farMonth = ((new Date().getMonth() + 6) % 12) + 1;
  owner.configure(
    `notify.webhook.url = "${webhookUrl}"`,
    'notify.webhook.secret = "a secret"',
    `notify.command.run = ${hook(stage, 'notify', OF_AN_ALERT)}`,
    '[job.files]',
    `paths = ${JSON.stringify([stage.path('photos'), stage.path('mail')])}`,
    `schedule = "full 5 2 1 ${farMonth} *"`,
    `before = ${hook(stage, 'before', OF_A_RUN)}`,
    `after = ${hook(stage, 'after', [...OF_A_RUN, ...OF_AN_OUTCOME])}`,
    `after_failure = ${hook(stage, 'after_failure', [...OF_A_RUN, ...OF_AN_OUTCOME])}`,
    '[job.check]',
    'type = "verify"',
    '[job.challenge]',
    'type = "admin"',
    'action = "audit"',
    '[job.broken]',
    'type = "admin"',
    'action = "none"',
    'before = "exit 7"',
    '[job.endless]',
    'type = "admin"',
    'action = "none"',
    // It ends when it is cancelled, or at the latest with the story's folder.
    `before = ${JSON.stringify(`cd '${stage.folder}' && : > started && while [ -e started ]; do sleep 0.1; done`)}`,
  );
}

async function runJobs(stage: Stage, owner: Actor) {
  stage.scene = 'jobs that go well';
  await owner.record`job run files --level full`;
  noteHook(stage, 'before');
  noteHook(stage, 'after');
  await owner.record`backup --job files`;
  await owner.record`job run check --level data`;
  await owner.record`job run challenge --level all`;
  await owner.record`job run check --level full`;
  await owner.record`job next files --count 2 --from tomorrow`;
  await owner.record`job log files --run 1`;

  stage.scene = 'jobs that do not';
  fs.rmSync(stage.path('mail'), { recursive: true });
  await owner.record`job run files`;
  noteHook(stage, 'after_failure');
  await owner.record`backup --job files --full`;
  await owner.record`job run broken`;
  await owner.record`job run endless --detach`;
  await expect.poll(() => fs.existsSync(stage.path('started'))).toBe(true);
  await owner.record`job cancel endless`;
  await owner.record`job history`;
  await owner.record`job history files`;
  await owner.record`job list`;
  await owner.record`status`;
}

async function recover(stage: Stage, owner: Actor) {
  stage.scene = 'after a fire';
  const kit = stage.path('kit.txt');
  const passphraseFile = `${writeTree(stage.folder, { passphrase: 'a long passphrase\n' })}/passphrase`;
  await owner.record`kit --out ${kit} --passphrase-file ${passphraseFile}`;
  await owner.destroy();
  const heir = stage.actor('heir');
  await heir.record`recover --kit ${kit} --passphrase-file ${passphraseFile} --to ${stage.path('back')} --listen none`;
  await heir.start();
  await heir.record`resume`;
  await heir.record`resume --take-over --yes`;
}

export async function jobs(stage: Stage) {
  const webhook = await webhookReceiver();
  const owner = await stage.actor('owner').initQuiet('none');
  configureJobs(stage, owner, webhook.url);
  await owner.start();
  await owner.json('peer', 'add', '--folder', stage.path('disk'));

  stage.scene = 'alerts are tried';
  await owner.record`notify test`;
  noteHook(stage, 'notify');
  const posted = (state: string) => webhook.received.find(({ body }) => body.state === state);
  noteWebhook(stage, posted('test'));

  await runJobs(stage, owner);
  await expect.poll(() => posted('raised')).toBeDefined();
  noteWebhook(stage, posted('raised'));

  // The other fields of a line belong to its message, and are not promised.
  const lines = await owner.json('log', '--lines', '5', '--level', 'info');
  const promised = Object.entries(fieldsOf(lines)).filter(([path]) => /^\.\[\]\.(time|level|message)$/.test(path));
  stage.note('dibs log', Object.fromEntries(promised));

  stage.scene = 'one way of alerting fails';
  await owner.record`config set notify.command.run false`;
  await owner.record`notify test`;

  await recover(stage, owner);
}
