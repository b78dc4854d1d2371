// The three tools behind one interface. Each call of one makes a new, empty backup.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { folder, Machine } from '../peer-rig.js';
import { bytesIn, timed, watchDaemons } from './measure.js';

let made = 0;

/** An owner's daemon and six holders' on loopback, with default settings. */
export async function dibs() {
  const run = ++made;
  const machines = ['owner', 'h1', 'h2', 'h3', 'h4', 'h5', 'h6'].map((name) => new Machine(`${name}-${run}`));
  // One after the other, or two may choose the same free port.
  for (const machine of machines) await (await machine.init('127.0.0.1:0')).start();
  const [owner, ...holders] = machines;
  for (const holder of holders) await owner.join(holder);
  let running = holders;
  const command = async (...args) => {
    const [ofOwner, ofHolders] = [watchDaemons([owner]), watchDaemons(running)];
    const { seconds, cpu, stdout } = await timed([...owner.line, ...args, '--json'], owner.options);
    const daemon = ofOwner();
    return { seconds, cpu: cpu + daemon.cpu, peak: daemon.peak, holders: ofHolders(), json: JSON.parse(stdout) };
  };
  return {
    owner,
    holders,
    async backup(source) {
      const result = await command('backup', source);
      if (result.json.protection !== 'protected' || result.json.canLose !== 2)
        throw new Error('The snapshot is not protected.');
      return result;
    },
    restore: (to) => command('restore', '--to', to),
    async loseTwo() {
      for (const holder of holders.slice(0, 2)) await holder.kill();
      running = holders.slice(2);
    },
    bytes: () => bytesIn(...holders.map(({ top }) => join(top, 'held'))),
    async stop() {
      for (const machine of [owner, ...running]) await machine.kill();
      for (const { top } of [owner, ...holders]) fs.rmSync(top, { recursive: true });
    },
  };
}

/** A tool that writes one copy to a local folder, and keeps its cache beside it. */
function local(variables, init, { backup, restore }) {
  return (program) => {
    const top = fs.mkdtempSync(join(folder, `${basename(program)}-`));
    const env = { ...process.env, ...variables(top) };
    execFileSync(program, init, { env, stdio: 'ignore' });
    let archives = 0;
    return {
      backup: (source) => timed([program, ...backup(source, ++archives)], { env }),
      restore: (to) => timed([program, ...restore(archives)], { env, cwd: to }),
      bytes: () => bytesIn(join(top, 'repository')),
      stop: () => fs.rmSync(top, { recursive: true }),
    };
  };
}

export const restic = local(
  (top) => ({
    RESTIC_REPOSITORY: join(top, 'repository'),
    RESTIC_CACHE_DIR: join(top, 'cache'),
    RESTIC_PASSWORD: 'bench',
  }),
  ['init'],
  { backup: (source) => ['backup', '--quiet', source], restore: () => ['restore', 'latest', '--target', '.'] },
);

export const borg = local(
  (top) => ({ BORG_REPO: join(top, 'repository'), BORG_BASE_DIR: top, BORG_PASSPHRASE: 'bench' }),
  ['init', '--encryption', 'repokey'],
  {
    backup: (source, number) => ['create', '--compression', 'zstd,3', `::${number}`, source],
    restore: (number) => ['extract', `::${number}`],
  },
);
