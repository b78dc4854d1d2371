import type { Progress } from '../../../base/progress.js';
import { formatSize } from '../../../base/units.js';
import type { Task } from '../tasks.js';
import { type Child, h } from './dom.js';
import { calling } from './forms.js';
import { bar, button, message, named, when } from './parts.js';
import type { LiveStatus } from './state.js';
import { counted } from './words.js';

function progressText({ label, done, total, unit }: Progress): string {
  if (unit === 'packs') return `${label}: ${done} of ${counted(total ?? done, 'pack')}`;
  return `${label}: ${formatSize(done)}${total ? ` of ${formatSize(total)}` : ''}`;
}

function running(key: string, title: string, progress?: Progress, detail?: string, action?: Child): Child {
  const said = [progress && progressText(progress), detail].filter(Boolean).join(' · ');
  return h(
    'div',
    { class: 'task', 'data-key': key },
    h(
      'div',
      '',
      h('strong', '', named(title)),
      h('span', 'soft', message(said)),
      bar(title, progress?.done ?? 0, progress?.total),
    ),
    action,
  );
}

function task({ id, title, progress, notice, outcome }: Task, now: number): Child {
  if (!outcome)
    return running(
      `task ${id}`,
      title,
      progress,
      notice,
      button('Cancel', calling('cancelTask', { id }), 'plain small', title),
    );
  return h(
    'div',
    { class: `task ${outcome.tone}`, role: 'status', 'data-key': `task ${id}` },
    h(
      'div',
      '',
      h('strong', '', named(title)),
      when(outcome.time, now),
      ...outcome.lines.map((line) => h('p', '', message(line))),
    ),
    button('Dismiss', calling('dismissTask', { id }), 'plain small', title),
  );
}

/** What the daemon does of its own accord, or for a command. */
function ownWork({ activities, activity, outbox, jobs, tasks }: LiveStatus): Child[] {
  const isListed = (name: string): boolean =>
    activities.some(({ title }) => title === name) ||
    tasks.some(({ title, outcome }) => !outcome && title === `Run ${name}`);
  const waiting = `${counted(outbox.shards, 'shard')} (${formatSize(outbox.bytes)}) not yet with their holders`;
  const still = (title: string, text: string): Child =>
    h('div', { class: 'task', 'data-key': title }, h('div', '', h('strong', '', title), h('span', 'soft', text)));
  return [
    ...activities.map((each, index) => running(`activity ${index}`, each.title, each)),
    ...jobs
      .filter(({ state, name }) => state === 'running' && !isListed(name))
      .map(({ name }) => running(`job ${name}`, name, undefined, 'Running')),
    ...(activity === 'waiting for quiet' ? [still('New changes', 'They are backed up once the folder is quiet')] : []),
    ...(outbox.shards > 0 ? [still('Outbox', waiting)] : []),
  ];
}

/** The tasks that pages started, and if wanted all else that is going on. */
export function work(live: LiveStatus, withOwn: boolean): Child {
  const { tasks, now } = live;
  const more = withOwn ? ownWork(live) : [];
  if (tasks.length + more.length === 0) return undefined;
  return h(
    'section',
    { class: 'work', 'aria-label': 'Activity', 'data-key': 'work' },
    more,
    tasks.map((each) => task(each, now)),
  );
}
