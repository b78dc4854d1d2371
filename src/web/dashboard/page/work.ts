import { DAY, HOUR } from '../../../base/clock.js';
import { BACKING_UP, describeProgress, type Progress } from '../../../base/progress.js';
import { formatSize } from '../../../base/units.js';
import type { Task } from '../tasks.js';
import { type Child, h } from './dom.js';
import { ask } from './daemon.js';
import { askUser, calling, choice } from './forms.js';
import { bar, button, message, named, when } from './parts.js';
import type { LiveStatus } from './state.js';
import { counted, momentOf } from './words.js';

const progressText = (progress: Progress): string => `${progress.label}: ${describeProgress(progress)}`;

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

function pause(): void {
  const lengths = { [HOUR]: 'An hour', [4 * HOUR]: 'Four hours', [DAY]: 'A day', '': 'Until I resume' };
  askUser({
    title: 'Pause backing up?',
    content: [
      h(
        'p',
        '',
        'Nothing is sent meanwhile, and what you save is not protected. The backup then goes on where it was.',
      ),
      choice('length', 'For how long', lengths),
    ],
    submit: 'Pause',
    run: (typed) => ask('pause', { forMs: Number(typed('length')) || undefined }),
  });
}

function backup({ label, progress }: LiveStatus['backups'][number], isPaused: boolean): Child {
  if (!progress) return undefined;
  const title = `Backup of ${label}`;
  const end = progress.protectedAt && !progress.holdUp ? `protected at about ${momentOf(progress.protectedAt)}` : '';
  return running(title, title, progress, end, !isPaused && button('Pause', pause, 'plain small', title));
}

/** What the daemon does of its own accord, or for a command. */
function ownWork({ activities, activity, backups, pause: terms, outbox, jobs, tasks }: LiveStatus): Child[] {
  const hasTask = (name: string): boolean => tasks.some(({ title, outcome }) => !outcome && title === `Run ${name}`);
  const isListed = (name: string): boolean =>
    activities.some(({ title }) => title === name) ||
    backups.some(({ job, progress }) => progress && job === name) ||
    hasTask(name);
  const waiting = `${counted(outbox.shards, 'shard')} (${formatSize(outbox.bytes)}) not yet with their holders`;
  const still = (title: string, text: string): Child =>
    h('div', { class: 'task', 'data-key': title }, h('div', '', h('strong', '', title), h('span', 'soft', text)));
  return [
    ...backups
      .filter(({ job }) => !hasTask(job))
      .map((each) => backup(each, !!terms))
      .filter(Boolean),
    ...activities
      .filter(({ label }) => label !== BACKING_UP)
      .map((each, index) => running(`activity ${index}`, each.title, each)),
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
