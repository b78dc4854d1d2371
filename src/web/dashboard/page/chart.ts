import { DAY } from '../../../base/clock.js';
import { formatSize } from '../../../base/units.js';
import type { SnapshotJson } from '../../../operations/json.js';
import { type Child, h, svg } from './dom.js';
import { empty } from './parts.js';
import { dateOf, momentOf } from './words.js';

const WIDTH = 1000;
const HEIGHT = 100;

/** After each snapshot, the size of the newest of every source set together. Times never run backwards. */
function sizesOver(snapshots: SnapshotJson[]): { time: number; bytes: number }[] {
  const newest = new Map<string, number>();
  let time = -Infinity;
  let bytes = 0;
  return snapshots.map((each) => {
    const set = ['paths', 'stdin'].includes(each.job) ? [each.job, ...each.sources].join('\0') : each.job;
    bytes += each.bytes - (newest.get(set) ?? 0);
    newest.set(set, each.bytes);
    time = Math.max(time, Date.parse(each.time));
    return { time, bytes };
  });
}

/** A round number that is no smaller. */
function ceilingOf(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 10)));
  return [1, 1.5, 2, 3, 4, 6, 8, 10].find((factor) => factor * unit >= value)! * unit;
}

export function sizeChart(snapshots: SnapshotJson[]): Child {
  const points = sizesOver(snapshots);
  const [first, last] = [points[0], points.at(-1)];
  if (!first || !last) return empty('There is no snapshot yet.');
  const top = ceilingOf(points.reduce((most, { bytes }) => Math.max(most, bytes), 0));
  const spanMs = last.time - first.time;
  // The last size gets a stretch of its own, or it would have no width.
  const x = (time: number): string => (((time - first.time) / (spanMs || 1)) * WIDTH * 0.98).toFixed(1);
  const y = (bytes: number): string => (HEIGHT - (bytes / top) * HEIGHT).toFixed(1);
  const line = `M0 ${y(first.bytes)}${points.map(({ time, bytes }) => `H${x(time)}V${y(bytes)}`).join('')}H${WIDTH}`;
  const dated = spanMs > 2 * DAY ? dateOf : momentOf;
  const label = `The size of your files: ${formatSize(first.bytes)} at ${dated(first.time)}, ${formatSize(last.bytes)} at ${dated(last.time)}`;
  return h(
    'div',
    { class: 'chart', role: 'img', 'aria-label': label },
    h('div', 'sizes', ...[top, top / 2, 0].map((bytes) => h('span', '', formatSize(bytes)))),
    svg(
      'svg',
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none' },
      svg('path', { class: 'area', d: `${line}V${HEIGHT}H0z` }),
      svg('path', { class: 'rules', d: [0, HEIGHT / 2, HEIGHT].map((at) => `M0 ${at}H${WIDTH}`).join('') }),
      svg('path', { class: 'line', d: line }),
    ),
    h('div', 'dates', h('span', '', dated(first.time)), h('span', '', dated(last.time))),
  );
}
