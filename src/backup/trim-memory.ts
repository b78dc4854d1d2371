import { releaseFreedMemory } from './system-calls.js';

const ENTRIES_BETWEEN_TRIMS = 131_072;

let entries = 0;

/**
 * Very many small files leave the C heap full of gaps, which it keeps. This goes by entries and not by bytes: with
 * large files the same memory is needed again at once, and giving it back would only cost page faults.
 */
export function trimMemoryAfter(moreEntries: number): void {
  if ((entries += moreEntries) < ENTRIES_BETWEEN_TRIMS) return;
  entries = 0;
  releaseFreedMemory();
}
