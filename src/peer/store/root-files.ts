import { join } from 'node:path';
import { DAY, HOUR, MINUTE } from '../../base/clock.js';
import { sum } from '../../base/collections.js';
import { type Disk, listFinished } from '../../base/disk.js';
import { LIMITS } from '../../base/limits.js';
import type { RootRef } from '../holder.js';

export interface StoredRoot extends RootRef {
  receivedAt: number;
  bytes: number;
}

/**
 * The replaced roots that may be removed, out of `roots` (newest first). A root's tenure is how long it was the newest.
 *
 * A root goes once it has been replaced for the delete delay. If more than `unthinnedRoots` are left, those with the
 * shortest tenure are thinned: of them only the last of each minute stays, or of each hour once it is a day old.
 *
 * The newest root is stored even when the quota is full, so the rest may still exceed `roomBytes`. Then those with the
 * shortest tenure for their size go first. That way a flood of roots, which someone with the owner's key could send,
 * pushes out its own roots and not the owner's history.
 */
export function surplusRoots(roots: StoredRoot[], now: number, delayMs: number, roomBytes: number): StoredRoot[] {
  const replaced = roots.slice(1).map((root, index) => {
    const replacedAt = roots[index]!.receivedAt;
    const span = now - root.receivedAt > DAY ? HOUR : MINUTE;
    const thinnable = Math.floor(replacedAt / span) === Math.floor(root.receivedAt / span);
    return { root, thinnable, expired: replacedAt + delayMs <= now, tenureMs: replacedAt - root.receivedAt };
  });
  const candidates = replaced
    .filter(({ expired }) => !expired)
    .sort((a, b) => b.tenureMs - a.tenureMs || a.root.seq - b.root.seq)
    .filter(({ thinnable }, rank) => rank < LIMITS.unthinnedRoots || !thinnable)
    .sort((a, b) => b.tenureMs / (b.root.bytes + 1) - a.tenureMs / (a.root.bytes + 1));
  // The newest root is charged at most half of the room. Otherwise one large root would push out all the older ones.
  let left = roomBytes - Math.min(roots[0]?.bytes ?? 0, roomBytes / 2);
  const kept = new Set<StoredRoot>();
  for (const { root } of candidates) {
    if (root.bytes > left) continue;
    kept.add(root);
    left -= root.bytes;
  }
  return roots.slice(1).filter((root) => !kept.has(root));
}

/** One owner's roots, as files named `<seq>-<id>~<time received>`. The caller makes one change at a time. */
export class RootFiles {
  /** Newest first. */
  roots: StoredRoot[] = [];

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
  ) {}

  get usedBytes(): number {
    return sum(this.roots, (root) => root.bytes);
  }

  async rescan(): Promise<void> {
    const sizes = new Map(this.roots.map((root) => [root.id, root.bytes]));
    const roots: StoredRoot[] = [];
    for (const file of await listFinished(this.disk, this.folder)) {
      const [, seq, id, time] = /^(\d+)-([0-9a-f]{32})~(-?\d+)$/.exec(file) ?? [];
      if (!id) continue;
      const bytes = sizes.get(id) ?? (await this.disk.sizeOf(join(this.folder, file))) ?? 0;
      roots.push({ seq: Number(seq), id, receivedAt: Number(time), bytes });
    }
    this.roots = roots.sort((a, b) => b.seq - a.seq);
  }

  async read(id: string): Promise<Buffer | undefined> {
    const root = this.roots.find((each) => each.id === id);
    return root && this.disk.read(this.#pathOf(root), LIMITS.rootBytes);
  }

  async add({ seq, id }: RootRef, bytes: Uint8Array, now: number): Promise<void> {
    const root = { seq, id, receivedAt: now, bytes: bytes.length };
    await this.disk.makeFolder(this.folder);
    await this.disk.write(this.#pathOf(root), [bytes]);
    this.roots.unshift(root);
  }

  async thin(now: number, delayMs: number, roomBytes: number): Promise<void> {
    for (const root of surplusRoots(this.roots, now, delayMs, roomBytes)) {
      await this.disk.remove(this.#pathOf(root));
      this.roots = this.roots.filter((each) => each !== root);
    }
  }

  #pathOf({ seq, id, receivedAt }: StoredRoot): string {
    return join(this.folder, `${seq}-${id}~${receivedAt}`);
  }
}
