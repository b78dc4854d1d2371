import { formatDuration, formatSize } from '../../../base/units.js';
import type { JobStatus } from '../../../status/job-status.js';
import type { RunJson } from '../../../status/run-json.js';
import { WATCHED } from './attention.js';
import { ask } from './daemon.js';
import { type Child, h } from './dom.js';
import { calling, tell, tellFailure } from './forms.js';
import {
  actions,
  badge,
  button,
  card,
  empty,
  fact,
  heading,
  linkButton,
  loaded,
  message,
  named,
  table,
  type Tone,
  when,
} from './parts.js';
import { countIn, linkTo, type Query } from './route.js';
import { fetching, type LiveStatus } from './state.js';
import { momentOf, visible } from './words.js';

const RUNS_AT_ONCE = 20;

const TONES: Record<RunJson['outcome'], Tone> = {
  ok: 'good',
  partial: 'warn',
  interrupted: 'warn',
  failed: 'bad',
  missed: 'bad',
  running: '',
  cancelled: '',
  skipped: '',
};

const outcomeBadge = ({ outcome }: RunJson): Child => badge(outcome, TONES[outcome]);

async function showLog({ job, run }: RunJson): Promise<void> {
  const found = await ask('jobLog', { name: job, run }).catch(tellFailure);
  if (!found) return;
  tell(
    [named(job), `, run ${run}`],
    h('p', '', outcomeBadge(found), ' ', message(found.message)),
    found.log.length > 0
      ? h('pre', { tabindex: 0, role: 'region', 'aria-label': 'Log' }, found.log.map(visible).join('\n'))
      : empty('This run wrote no log.'),
  );
}

function jobCard(job: JobStatus, { now, activity }: LiveStatus): Child {
  const { name, state, task, schedules, next, lastRun } = job;
  // The watcher's own backups are not runs that could be called off.
  const isWatcher = name === WATCHED && activity === 'backing up';
  const mayCancel = ['queued', 'running', 'retrying'].includes(state) && !isWatcher;
  const times = [...(name === WATCHED ? ['whenever files change'] : []), ...schedules].join('; ') || 'only by hand';
  return h(
    'section',
    { class: 'card peer', 'data-key': name },
    h('div', 'row title', h('h2', '', named(name)), badge(state, ['retrying', 'paused'].includes(state) ? 'warn' : '')),
    h('p', 'hint', `${task === 'none' ? 'commands' : task} · `, named(times)),
    h(
      'dl',
      'facts',
      fact(
        'Next run',
        when(next, now, state === 'watching' ? 'on a change' : 'none'),
        next && h('span', 'hint below', momentOf(next)),
      ),
      fact('Last run', lastRun ? [when(lastRun.started, now), h('span', 'below', outcomeBadge(lastRun))] : 'never'),
    ),
    actions(
      state !== 'running' && state !== 'queued' && button('Run now', calling('jobRun', { name }), 'plain small', name),
      mayCancel && button('Cancel', calling('jobCancel', { name }), 'plain small', name),
      linkButton('Its runs', linkTo('jobs', { name }), 'plain small'),
    ),
  );
}

function pastRuns(runs: RunJson[], query: Query): Child {
  if (runs.length === 0) return empty('Nothing has run yet.');
  const skip = countIn(query.skip);
  const rows = runs
    .toReversed()
    .slice(skip, skip + RUNS_AT_ONCE)
    .map((run) => [
      [named(run.job), h('span', 'hint below', momentOf(run.started))],
      outcomeBadge(run),
      [run.level, run.trigger].filter(Boolean).join(', '),
      run.outcome !== 'running' && formatDuration(run.durationMs),
      run.sentBytes !== undefined && formatSize(run.sentBytes),
      actions(button('Log', () => showLog(run), 'plain small', `of ${run.job}, run ${run.run}`)),
    ]);
  const page = (label: string, from: number): Child =>
    linkButton(label, linkTo('jobs', { ...query, skip: String(from) }), 'plain small');
  return [
    table('runs', ['Job', 'Outcome', '~Kind', '~Took', '~Sent', 'Actions'], rows),
    actions(
      skip > 0 && page('Newer', Math.max(0, skip - RUNS_AT_ONCE)),
      skip + RUNS_AT_ONCE < runs.length && page('Older', skip + RUNS_AT_ONCE),
    ),
  ];
}

export function jobs(live: LiveStatus, query: Query): Child {
  const version = live.jobs.map(({ state, lastRun }) => [state, lastRun?.run]);
  return [
    heading('Jobs'),
    h('div', { class: 'tiles', 'data-key': 'jobs' }, ...live.jobs.map((job) => jobCard(job, live))),
    card(
      query.name ? `Past runs of ${visible(query.name)}` : 'Past runs',
      query.name && h('a', { href: linkTo('jobs') }, 'All jobs'),
      loaded(fetching('jobHistory', { name: query.name }, version), (runs) => pastRuns(runs, query)),
    ),
  ];
}
