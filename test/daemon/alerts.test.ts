import { execFileSync } from 'node:child_process';
import { createHmac } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/base/clock.js';
import { gridOf, TestGrid } from '../support/grid.js';
import { addJobs, mailServer, webhookServer } from '../support/jobs.js';
import { noise, shardsBelow, writeTree } from '../support/scratch.js';
import { needTools } from '../support/tools.js';
import { attentionOf, backedUp, stayAwake, switchOff, switchOn } from '../support/upkeep.js';

/** Gives a function for what a webhook has been told about a kind of condition. Each look moves the date on a little. */
async function listenTo(owner, settings = {}) {
  const hook = await webhookServer();
  await owner.set({ 'notify.webhook.url': hook.url, ...settings });
  await owner.stop();
  await owner.start({ daemon: true });
  const told = (kind) => () => {
    owner.grid.skip(MINUTE / 10);
    return hook.posts
      .filter(({ alert }) => alert.split(':')[0] === kind)
      .map((post) => `${post.state} ${post.severity}`);
  };
  return { hook, told };
}

test('a failing job is mailed once, across a restart too, and once when it works again', async () => {
  const { mails, address } = await mailServer();
  const { owner } = await gridOf(1);
  await addJobs(owner, { dump: { type: 'admin', action: 'none', before: 'exit 1' } });
  const email = { 'notify.email.to': ['me@example.org'], 'notify.email.server': address };
  const { told } = await listenTo(owner, { ...email, 'notify.webhook.severity': 'info' });
  await owner.call('jobRun', { name: 'dump' });
  await expect.poll(() => mails).toHaveLength(1);
  expect(mails[0].to).toEqual(['me@example.org']);
  expect(mails[0].text).toContain('The "before" command exited with code 1');
  await expect.poll(() => fs.readFileSync(owner.paths.alerts, 'utf8').match(/job:dump/g)).toHaveLength(2);
  await owner.stop();
  await owner.start({ daemon: true });
  await owner.call('jobRun', { name: 'dump' });
  // An alert about something else shows that the daemon has looked again.
  await addJobs(owner, { other: { type: 'admin', action: 'none' } });
  await owner.call('jobRun', { name: 'other' });
  await expect.poll(told('done')).toEqual(['raised info']);
  await owner.set({ 'job.dump.before': [] });
  await owner.call('jobRun', { name: 'dump' });
  await expect.poll(told('job')).toEqual(['raised error', 'cleared error']);
  await expect
    .poll(() => mails.map(({ subject }) => subject))
    .toEqual(['[dibs owner] The job dump failed', '[dibs owner] Cleared: The job dump failed']);
});

test('a peer that is long gone, and the protection that goes with it, are told and cleared', async () => {
  const { grid, owner, holders } = await backedUp(2);
  const { told } = await listenTo(owner, { 'notify.stale_after': 'never' });
  await owner.call('audit');
  await switchOff(owner, holders[0]);
  grid.skip(4 * DAY);
  const noticed = () => (grid.skip(MINUTE / 10), fs.readFileSync(owner.paths.alerts, 'utf8'));
  for (const key of ['peer-away:h1', 'protection']) await expect.poll(noticed).toContain(key);
  stayAwake(owner);
  await expect.poll(() => owner.call('status')).toMatchObject({ protection: 'protected', canLose: 0 });
  expect([...told('peer-away')(), ...told('protection')()]).toEqual([]);
  grid.skip(2 * HOUR);
  for (const kind of ['peer-away', 'protection']) await expect.poll(told(kind)).toEqual(['raised warning']);
  await switchOn(owner, holders[0]);
  for (const kind of ['peer-away', 'protection'])
    await expect.poll(told(kind)).toEqual(['raised warning', 'cleared warning']);
});

test('a missing source, a failed audit, lost data and a stale backup are told', async () => {
  const { grid, owner, holders } = await gridOf(1);
  const disk = writeTree(grid.newFolder(), { a: noise(50_000) });
  fs.symlinkSync(disk, join(owner.paths.watched, 'disk'));
  await owner.call('backup');
  fs.rmSync(disk, { recursive: true });
  const { hook, told } = await listenTo(owner, { 'notify.delay': '0s', 'notify.webhook.secret': 'key' });
  await expect.poll(told('backup')).toEqual(['raised warning']);
  const { body, headers, message } = hook.posts.find(({ alert }) => alert.startsWith('backup'));
  expect(message).toContain('the link leads nowhere');
  expect(headers['x-dibs-signature']).toBe(`sha256=${createHmac('sha256', 'key').update(body).digest('hex')}`);
  grid.skip(4 * DAY);
  await expect.poll(told('stale')).toEqual(['raised error']);
  for (const shard of shardsBelow(holders[0].paths.held)) fs.rmSync(shard);
  await owner.call('audit', { all: true });
  await expect.poll(told('peer-unreliable')).toEqual(['raised warning']);
  await expect.poll(() => hook.posts.map(({ subject }) => subject)).toContain('[dibs owner] Data is lost');
});

test('a quota that is nearly full is told once the webhook works, and its secret shows nowhere', async () => {
  const { owner, holders } = await backedUp(1);
  const { hook, told } = await listenTo(owner);
  hook.status = 500;
  const [{ heldBytes }] = await holders[0].call('peerList');
  await holders[0].call('peerEdit', { peer: 'owner', giveBytes: Math.round(heldBytes * 1.08) });
  await expect.poll(() => (told('peer-full')(), attentionOf(owner))).toContain('notify');
  const shown = JSON.stringify([await owner.call('status'), owner.errors]);
  expect(shown).toContain('answered with status 500');
  expect(shown + fs.readFileSync(owner.paths.alerts)).not.toContain('s3cret');
  hook.status = 200;
  await owner.set({ 'notify.delay': '2h' });
  await expect.poll(told('peer-full')).toEqual(['raised warning']);
  await expect.poll(() => attentionOf(owner)).not.toContain('notify');
});

test('mail goes over TLS with a login, and the password goes nowhere else', async (context) => {
  needTools(context, 'openssl');
  const machine = await new TestGrid().add('node');
  const [keyFile, certFile] = ['key.pem', 'cert.pem'].map((name) => join(machine.grid.folder, name));
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', keyFile, '-out', certFile], { stdio: 'ignore' });
  const logins = [];
  const onAuth = ({ username, password }, _, done) => {
    logins.push(password);
    done(password === 'hunter2' ? null : new Error(`${password} is wrong`), { user: username });
  };
  const tls = { key: fs.readFileSync(keyFile), cert: fs.readFileSync(certFile), onAuth };
  const send = async ({ address }, settings) => {
    const all = Object.entries({ server: address, ...settings }).map(([key, value]) => [`notify.email.${key}`, value]);
    await machine.set(Object.fromEntries(all));
    return (await machine.call('notifyTest'))[0].error;
  };
  const [plain, starttls, implicit] = await Promise.all(
    [{ onAuth, allowInsecureAuth: true }, tls, { ...tls, secure: true }].map(mailServer),
  );

  expect(await send(plain, { to: ['me@example.org'], user: 'me', password: 'letmein' })).toMatch(/STARTTLS/);
  expect(await send(starttls, {})).toMatch(/self.signed certificate/);
  expect(logins).toEqual([]);
  expect(await send(starttls, { ca_file: certFile })).toMatch(/Invalid login: 535 \(hidden\) is wrong/);
  fs.writeFileSync(join(machine.paths.top, 'password'), Buffer.from('\ufeffhunter2\r\n', 'utf16le'));
  expect(await send(starttls, { password_file: 'password' })).toBeUndefined();
  expect(await send(implicit, { tls: 'implicit' })).toBeUndefined();
  for (const { mails } of [starttls, implicit]) expect(mails).toMatchObject([{ secure: true, user: 'me' }]);
});

test('a name cannot add a header to a mail', async () => {
  const { mails, address } = await mailServer();
  const { grid, owner } = await gridOf(1);
  const source = writeTree(join(grid.folder, 'a\r\nBcc: thief@example.org\r\n\r\n.'), { file: '' });
  await owner.call('backup', { paths: [source] });
  fs.rmSync(source, { recursive: true });
  await owner.call('backup', { paths: [source] });
  await listenTo(owner, { 'notify.email.to': ['me@example.org'], 'notify.email.server': address });
  await expect.poll(() => mails).toHaveLength(1);
  expect(mails[0].subject).toContain('\\x0d\\x0aBcc: thief');
  expect([mails[0].to, /^Bcc/im.test(mails[0].headers)]).toEqual([['me@example.org'], false]);
});

test('a loss is told, though it was told before that the backup is not safe yet', async () => {
  const { owner, holders } = await backedUp(1);
  const { hook, told } = await listenTo(owner, { 'notify.delay': '1s', 'job.autoBackup.enabled': false });
  await switchOff(owner, holders[0]);
  owner.write({ b: noise(1000, 7) });
  await owner.call('backup');
  await expect.poll(told('protection')).toEqual(['raised error']);
  // The newest snapshot still waits for its holder when the older one turns out to be gone.
  for (const { copies } of owner.node.grid.inventory.map.all())
    for (const copy of copies) if (copy.state === 'live') copy.state = 'bad';
  await expect.poll(async () => (await owner.call('status')).protection).toBe('lost');
  await expect.poll(told('protection')).toEqual(['raised error', 'raised error']);
  expect(hook.posts.findLast(({ alert }) => alert === 'protection').subject).toContain('Data is lost');
});
