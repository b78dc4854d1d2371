import { DAY, HOUR, MINUTE, SECOND } from './clock.js';

const SIZES = [4, 3, 2, 1].flatMap((power): [string, number][] => [
  [`${'kMGT'[power - 1]}B`, 1000 ** power],
  [`${'KMGT'[power - 1]}iB`, 1024 ** power],
]);
const DURATIONS: [string, number][] = [
  ['day', DAY],
  ['hour', HOUR],
  ['minute', MINUTE],
  ['second', SECOND],
];

/** A size that `parseSize` reads back as the very same number, for terms and for commands to copy. */
export function exactSize(bytes: number, gap = ' '): string {
  // Of the units in which two decimals are exact, the one that gives the shortest number is taken.
  const forms = SIZES.flatMap(([name, unit]) =>
    bytes >= unit && ((bytes % unit) * 100) % unit === 0 ? `${Number((bytes / unit).toFixed(2))}${gap}${name}` : [],
  );
  return [...forms, `${bytes}${gap}B`].sort((a, b) => a.search(/[^\d.]/) - b.search(/[^\d.]/))[0]!;
}

export function exactDuration(ms: number): string {
  const [name, unit] = DURATIONS.find(([, each]) => ms % each === 0) ?? ['millisecond', 1];
  return `${ms / unit} ${name}${ms === unit ? '' : 's'}`;
}
