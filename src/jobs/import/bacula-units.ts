/** In the order in which Bacula tries them, so that `m` is months and `n` is minutes. */
const SECONDS_IN: [unit: string, seconds: number][] = [
  ['seconds', 1],
  ['secs', 1],
  ['n', 60],
  ['months', 30 * 86_400],
  ['minutes', 60],
  ['mins', 60],
  ['hours', 3600],
  ['days', 86_400],
  ['weeks', 7 * 86_400],
  ['quarters', 91 * 86_400],
  ['years', 365 * 86_400],
];

/** `1 week 2 days`, `36h`, `3600`. Any start of a unit stands for it. Undefined if it is not a time. */
export function baculaSeconds(text: string): number | undefined {
  let total = 0;
  const rest = text
    .slice(0, 200)
    .toLowerCase()
    .replace(/(\d+(?:\.\d*)?)\s*([a-z]*)/g, (_, amount: string, unit: string) => {
      total += Number(amount) * (SECONDS_IN.find(([name]) => name.startsWith(unit))?.[1] ?? NaN);
      return '';
    });
  return /\d/.test(text) && text.length <= 200 && rest.trim() === '' && total <= 1e10 ? Math.round(total) : undefined;
}

/** A size or a speed: `k`, `m`, `g` and `t` count in 1024s, and `kb`, `mb`, `gb` and `tb` in 1000s. */
export function baculaBytes(text: string): number | undefined {
  const [, amount, unit = '', ending] =
    /^(\d+(?:\.\d*)?) ?(?:([kmgt])(i?b)?)?(?:\/s)?$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(amount) * (ending === 'b' ? 1000 : 1024) ** (unit ? 'kmgt'.indexOf(unit) + 1 : 0));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

export function baculaFlag(text: string): boolean | undefined {
  return /^(yes|true)$/i.test(text.trim()) ? true : /^(no|false)$/i.test(text.trim()) ? false : undefined;
}

export const baculaCount = (text: string): number | undefined =>
  /^\d{1,9}$/.test(text.trim()) ? Number(text) : undefined;

/** A duration as config.toml has it, in the largest unit that is exact. */
export function durationText(seconds: number): string {
  const [unit, size] = (
    [
      ['d', 86_400],
      ['h', 3600],
      ['m', 60],
    ] as const
  ).find(([, each]) => seconds % each === 0) ?? ['s', 1];
  return `${seconds / size}${unit}`;
}
