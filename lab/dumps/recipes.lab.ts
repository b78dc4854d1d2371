// The recipes of docs/jobs.md, as they are written there, against real databases.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { NOBODY } from '../../test/support/file-kinds.js';
import { userWithFolders } from '../../test/support/ready-user.js';
import { scratch } from '../../test/support/scratch.js';
import { needTools } from '../../test/support/tools.js';

const MANUAL = fs.readFileSync(new URL('../../docs/jobs.md', import.meta.url), 'utf8');

/** Gives a new user the manual's job, and returns a way to run the manual's line that loads its dump. */
async function followManual(job, env, cwd) {
  const { user } = await userWithFolders();
  user.env = env;
  const [table] = RegExp(`^\\[job\\.${job}\\]\\n(.+\\n)+?(?=\\n|\`)`, 'm').exec(MANUAL);
  fs.appendFileSync(join(user.dir, 'config.toml'), `\n${table}`);
  const [line] = RegExp(`^dibs cat .*--job ${job} .*`, 'm').exec(MANUAL);
  const script = `dibs() { "${user.node}" "${user.main}" "$@"; }; ${line}`;
  const options = { cwd, env: { ...process.env, ...env, DIBS_DIR: user.dir } };
  return { user, load: () => execFileSync('bash', ['-eo', 'pipefail', '-c', script], options) };
}

test('PostgreSQL: a dump is stored and loads, and a server that is down fails the job', async (context) => {
  needTools(context, 'pg_config');
  const bin = String(execFileSync('pg_config', ['--bindir'])).trim();
  needTools(context, join(bin, 'initdb'));
  const folder = scratch();
  // The server refuses to run as root. It listens only on a socket in this folder.
  const account = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (account.uid) fs.chownSync(folder, NOBODY, NOBODY);
  const options = { ...account, cwd: folder, stdio: 'ignore' };
  execFileSync(join(bin, 'initdb'), ['-D', 'data', '-U', 'postgres', '-A', 'trust', '--no-sync'], options);
  const server = spawn(join(bin, 'postgres'), ['-D', 'data', '-k', folder, '-c', 'listen_addresses='], options);
  const ended = once(server, 'exit');
  const stop = () => server.kill('SIGINT') && ended;
  onTestFinished(stop);
  const env = { PGHOST: folder, PGUSER: 'postgres', PATH: `${bin}:${process.env.PATH}` };
  const sql = (database, text) =>
    String(execFileSync('psql', ['-XAtqc', text, database], { env: { ...process.env, ...env }, stdio: 'pipe' }));
  await expect.poll(() => sql('postgres', 'select 1')).toBe('1\n');
  sql('postgres', 'create database shop');
  sql('shop', 'create table orders as select n, md5(n::text) from generate_series(1, 100000) n');
  const digest = () => sql('shop', "select md5(string_agg(md5, '' order by n)) from orders");
  const original = digest();

  const { user, load } = await followManual('shop', env, folder);
  await user.json('job', 'run', 'shop');
  sql('shop', 'delete from orders where n > 10');
  load();
  expect(digest()).toBe(original);

  await stop();
  expect((await user.run('job', 'run', 'shop')).code).not.toBe(0);
  expect(await user.json('snapshots')).toHaveLength(1);
});

test('SQLite: a dump has what is still in the log, and loads; a missing file fails the job', async (context) => {
  needTools(context, 'sqlite3');
  const folder = scratch();
  const database = join(folder, 'notes.db');
  const writer = spawn('sqlite3', [database]);
  onTestFinished(() => void writer.kill());
  writer.stdin.write("pragma journal_mode = wal; create table notes as select 'in the log' as text; select 'done';\n");
  await expect.poll(() => String(execFileSync('sqlite3', [database, '.tables'], { stdio: 'pipe' }))).toContain('notes');

  const { user, load } = await followManual('notes', { HOME: folder }, folder);
  await user.json('job', 'run', 'notes');
  load();
  expect(String(execFileSync('sqlite3', [join(folder, 'restored.db'), 'select * from notes']))).toBe('in the log\n');

  writer.stdin.end();
  await once(writer, 'exit');
  for (const spoil of [() => fs.writeFileSync(database, 'not a database'.repeat(100)), () => fs.rmSync(database)]) {
    spoil();
    expect((await user.run('job', 'run', 'notes')).code).not.toBe(0);
  }
  expect(await user.json('snapshots')).toHaveLength(1);
});
