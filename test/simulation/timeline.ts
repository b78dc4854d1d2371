/** From within a promise callback, the next tick comes only when no other promise can make progress. */
const promisesSettled = () => new Promise((resolve) => process.nextTick(resolve));

const isBefore = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

/**
 * Simulated time. Timers, disks, links and workers all act through its events, one at a time, and each event has had
 * all its effects before the next. So the order of everything follows from the seed.
 */
export class Timeline {
  elapsedMs = 0;
  #heap = [];
  #scheduled = 0;

  /**
   * Returns a function that cancels the event.
   * @param life The event is dropped once `life.isOver`.
   * @param action Time stands still while it is awaited, so it may do real work, but not wait for another event.
   */
  after(delayMs, life, action) {
    const event = { at: this.elapsedMs + Math.max(0, delayMs), order: this.#scheduled++, life, action };
    const heap = this.#heap;
    let at = heap.length;
    for (let parent; at > 0 && isBefore(event, heap[(parent = (at - 1) >> 1)]); at = parent) heap[at] = heap[parent];
    heap[at] = event;
    return () => void (event.action = undefined);
  }

  /** Every machine sleeps for so long. What fell due meanwhile happens once, when they wake. */
  skip(ms) {
    this.elapsedMs += ms;
  }

  /** Returns whether `condition` came true within the time. */
  async runUntil(condition, limitMs) {
    const end = this.elapsedMs + limitMs;
    await Promise.resolve();
    await promisesSettled();
    while (!condition()) {
      if (!(this.#heap[0]?.at <= end)) {
        this.elapsedMs = end;
        return false;
      }
      const { at, life, action } = this.#take();
      if (!action || life.isOver) continue;
      this.elapsedMs = Math.max(this.elapsedMs, at);
      await action();
      await promisesSettled();
    }
    return true;
  }

  runFor(ms) {
    return this.runUntil(() => false, ms);
  }

  /** How many events still wait to happen in this life. */
  waitingIn(life) {
    return this.#heap.filter((event) => event.action && event.life === life).length;
  }

  #take() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
  }
}
