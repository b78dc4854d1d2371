// An owner with four holders, and what must hold of its backup whatever has happened to them.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { folder, report } from '../peer-rig.js';
import { Daemon, keepLast } from './daemons.js';
import { compare, filesBelow, Source } from './source.js';

export const KEPT = 2;
/** Four holders give a code of 2+2. */
const CAN_LOSE = 2;

export class BackupOnTrial {
  owner = new Daemon('owner');
  holders = ['h1', 'h2', 'h3', 'h4'].map((name) => new Daemon(name));
  /** Oldest first: the version of the source in each snapshot that must be there. */
  snapshots = new Map();
  /** Those that a prune was free to remove, and may not have yet. */
  expired = new Map();
  /** What a backup was reading when it was cut short. It may or may not have become a snapshot. */
  unconfirmed;
  counts = { restores: 0, claims: 0, recoveries: 0 };
  kit = join(folder, 'kit.txt');

  async create(dice, settings = {}) {
    this.source = new Source(join(folder, 'source'), dice);
    await this.owner.create({ ...keepLast(KEPT), ...settings.owner });
    for (const holder of this.holders) await this.owner.trade(await holder.create(settings.holders));
    await this.backUp();
    await this.untilProtected();
    fs.writeFileSync(this.kit, (await this.owner.call('kit')).text);
    return this;
  }

  async backUp() {
    const { version } = this.source;
    this.unconfirmed = version;
    const result = await this.owner.call('backup', { paths: [this.source.path] });
    this.snapshots.set(result.snapshot, version);
    this.unconfirmed = undefined;
    return result;
  }

  async prune() {
    for (const [id, version] of [...this.snapshots].slice(0, -KEPT)) {
      this.expired.set(id, version);
      this.snapshots.delete(id);
    }
    const result = await this.owner.call('prune');
    this.expired.clear();
    return result;
  }

  async restore(snapshot, to) {
    const result = await this.owner.call('restore', { snapshot, to });
    assert.deepEqual([result.failed, result.kept, result.leftOut], [[], [], []], 'The restore left something out');
    return result;
  }

  untilConnected() {
    const running = this.holders.filter(({ isRunning }) => isRunning).map(({ name }) => name);
    const isConnected = ({ peers }) => peers.every(({ name, online }) => online === running.includes(name));
    return this.owner.until('reach its holders', isConnected);
  }

  untilProtected() {
    const isWhole = ({ protection, canLose, outbox }) =>
      protection === 'protected' && canLose === CAN_LOSE && outbox.shards === 0;
    return this.owner.until('be protected', isWhole);
  }

  /** No snapshot is gone, none has come from nowhere, and each restores exactly. */
  async checkSnapshots() {
    const listed = (await this.owner.call('snapshots')).map(({ id }) => id);
    for (const id of this.snapshots.keys()) assert(listed.includes(id), `Snapshot ${id} is gone`);
    if (this.unconfirmed && !this.snapshots.has(listed.at(-1))) this.snapshots.set(listed.at(-1), this.unconfirmed);
    this.unconfirmed = undefined;
    for (const id of listed) {
      const version = this.snapshots.get(id) ?? this.expired.get(id);
      assert(version, `Snapshot ${id} should not be there`);
      const to = join(folder, 'restored');
      await this.restore(id, to);
      compare(join(to, this.source.path), version);
      fs.rmSync(to, { recursive: true });
      this.counts.restores++;
    }
  }

  /** Whatever `status` claims, the files in the holders' folders must bear out. */
  async checkClaim() {
    const before = await this.owner.call('inspect');
    const { protection, canLose } = await this.owner.call('status');
    const shelves = this.holders.map(({ top }) => filesBelow(join(top, 'held')).map((path) => basename(path)));
    const inspection = await this.owner.call('inspect');
    if (JSON.stringify(before) !== JSON.stringify(inspection)) return this.checkClaim();
    assert.notEqual(protection, 'lost');
    if (protection === 'pending') return;
    const isEnough = ({ layout, k, m }) => {
      const shares = shelves.map((names) => names.filter((name) => name.startsWith(`${layout}.`) && !/~/.test(name)));
      const shards = Math.min(new Set(shares.flat()).size, shares.filter((share) => share.length > 0).length);
      return shards >= k + (protection === 'protected' ? m : canLose) && shards >= k + canLose;
    };
    for (const { id } of inspection.packs.filter(({ kind }) => kind !== 'unneeded')) {
      const layouts = inspection.packs.filter((pack) => pack.id === id);
      assert(layouts.some(isEnough), `It says ${protection} and canLose ${canLose}, but pack ${id} lacks shards`);
    }
    this.counts.claims++;
  }

  /** Half-written files that lie about. One that is being written now is gone a moment later. */
  async litter() {
    const files = [this.owner, ...this.holders].flatMap(({ top }) => filesBelow(top));
    await pause(2000);
    return files.filter((path) => basename(path).startsWith('.writing-') && fs.existsSync(path));
  }

  /** From the kit alone, beside the node: the newest snapshot comes back, or the one that was being made. */
  async fetchWithKit() {
    const to = join(folder, 'fetched');
    const { snapshots, failed } = await new Daemon('guest').run(
      'recover',
      '--kit',
      this.kit,
      '--files-only',
      '--to',
      to,
    );
    const [newest, version] = [...this.snapshots].at(-1);
    const isUnconfirmed = this.unconfirmed && !this.snapshots.has(snapshots[0]);
    assert.deepEqual([failed, isUnconfirmed || snapshots[0] === newest], [[], true], 'The kit gave an old snapshot');
    compare(join(to, this.source.path), isUnconfirmed ? this.unconfirmed : version);
    fs.rmSync(to, { recursive: true });
    this.counts.recoveries++;
  }

  /** The last checks of a run, which end with the loss of the owner. */
  async checkAtEnd(dice) {
    await this.checkSnapshots();
    const litter = await this.litter();
    report(`Half-written files left behind: ${litter.join(', ') || 'none'}`, litter.length === 0);
    await this.recoverFromFire(dice);
  }

  /** The owner is lost with as many holders as it said it could lose, and the kit brings every snapshot back. */
  async recoverFromFire(dice) {
    await this.untilProtected();
    for (const machine of [this.owner, ...dice.shuffled(this.holders).slice(0, CAN_LOSE)]) await machine.kill();
    this.owner = new Daemon('heir');
    const to = join(folder, 'recovered');
    await this.owner.run('recover', '--kit', this.kit, '--listen', '127.0.0.1:0', '--to', to);
    compare(join(to, this.source.path), [...this.snapshots.values()].at(-1));
    await this.owner.start();
    await this.untilConnected();
    await this.checkSnapshots();
    this.counts.recoveries++;
  }

  /** For a failure: the last lines of each log. */
  printLogs() {
    for (const { name, log } of [this.owner, ...this.holders])
      for (const line of log.slice(-5)) console.error(`${name}: ${line.slice(0, 600)}`);
  }
}
