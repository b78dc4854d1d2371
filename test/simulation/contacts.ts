import { MINUTE } from '../../src/base/clock.js';

/** When the owner last had each holder in reach, by the network's and the disks' own records. */
export class Contacts {
  /** By holder: when, by the owner's clock, it was last in reach. */
  #reachedAt = new Map();
  /** An owner whose clock has been set cannot tell how long ago anything before that was. */
  #clockSetAt = -Infinity;

  constructor(private readonly world) {}

  isInReach(holder) {
    const { owner, network } = this.world;
    if (holder.isFolder) return holder.isOn && holder.device.pluggedInto === owner;
    return owner.node ? network.areLinked(owner, holder) : holder.isOn;
  }

  /** It is in reach, or the owner has had no time yet to notice that it is not. */
  seemsInReach(holder) {
    const { owner, network, timeline } = this.world;
    if (!holder.isFolder) return network.seemsLinked(owner, holder);
    return this.isInReach(holder) || timeline.elapsedMs - this.#heardAt(holder) < 6000;
  }

  /** Whether the owner has surely heard nothing of it for so long, whatever the reason. */
  isSilentFor(holder, ms) {
    const silenceMs = this.world.timeline.elapsedMs - Math.max(this.#heardAt(holder), this.#clockSetAt);
    return silenceMs > ms + MINUTE && !this.seemsInReach(holder);
  }

  /** Whether the owner's own notes and clock could make it seem to have been away for `repair.after`. */
  maySeemOverdue(holder) {
    const { owner, plan } = this.world;
    return (
      !this.isInReach(holder) && !(Math.abs(owner.now() - this.#reachedAt.get(holder)) < plan.repairAfterMs - MINUTE)
    );
  }

  note() {
    const { owner } = this.world;
    for (const holder of this.world.peers())
      if (owner.node && this.isInReach(holder)) this.#reachedAt.set(holder, owner.now());
  }

  noteClockSet() {
    this.#clockSetAt = this.world.timeline.elapsedMs;
  }

  /** The owner has lost its notes, or has old ones, which a clock of that time may have dated. */
  noteLostNotes() {
    this.#reachedAt.clear();
    if (this.#clockSetAt > -Infinity) this.noteClockSet();
  }

  #heardAt(holder) {
    const { owner, network } = this.world;
    if (!holder.isFolder) return network.heardAt(owner, holder);
    return Math.min(holder.erasedAt ?? Infinity, holder.device.usedAt.get(owner) ?? -Infinity);
  }
}
