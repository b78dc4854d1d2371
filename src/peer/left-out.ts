import type { HolderId } from '../base/ids.js';

/** What a guest is to take for gone. It neither calls those, nor takes their calls, nor fetches from their folders. */
export interface LeftOut {
  hasHolder(id: HolderId): boolean;
  /** Asked of the host of each finder and relay. */
  hasHost(host: string): boolean;
}

export const LEFT_OUT = 'it is left out';

/** The finders that may still be used. */
export const findersLeft = (urls: readonly string[], leftOut: LeftOut | undefined): string[] =>
  urls.filter((url) => !leftOut?.hasHost(new URL(url).hostname));
