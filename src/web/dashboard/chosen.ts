import { type RawPath, segmentsOf, textOf } from '../../base/raw-path.js';

export interface Chosen {
  snapshot: string;
  exactPath: RawPath;
}

export type Download = Chosen & { as: 'file' | 'tar' };

export const nameOf = ({ snapshot, exactPath }: Chosen): string =>
  textOf(segmentsOf(exactPath).at(-1) ?? `snapshot-${snapshot.slice(0, 8)}`);

/** What is chosen comes without the folders above it. */
export const parentOf = ({ exactPath }: Chosen): string => textOf(segmentsOf(exactPath).slice(0, -1).join('/'));
