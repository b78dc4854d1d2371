import { WATCHED } from '../../backup/format/snapshot.js';
import { UsageError } from '../../base/errors.js';
import { listed } from '../../base/text.js';
import { checkJobName, plainName } from '../job.js';
import { JOB_LIMITS } from '../limits.js';
import { jobOf } from './bacula-job.js';
import { Ledger } from './bacula-ledger.js';
import { allIn, inherited, type JobTable, nameOf, oneIn, Resources } from './bacula-resources.js';
import { type Directive, keyOf, readBacula } from './bacula-syntax.js';
import type { LeftOut } from './left-out.js';

/** The config that takes what is imported. Its methods throw a UsageError with the reason if it cannot. */
export interface ImportTarget {
  addJob(name: string, table: JobTable, comment: string): void;
  addSettings(settings: Record<string, string | string[]>): void;
}

export interface BaculaImport {
  jobs: { name: string; baculaName: string; client: string | null; settings: JobTable }[];
  leftOut: LeftOut[];
  changed: LeftOut[];
}

const OVERRIDDEN = 'no imported job uses it';
/** What JobDefs pass on, unless a job has its own. */
const OF_JOBS =
  /^(type|level|client|fileset|schedule|priority|enabled|description|reschedule(onerror|times|interval)|max(runtime|startdelay|fullinterval|imumbandwidth))$/;

function freeName(baculaName: string, taken: Set<string>): string {
  const plain = baculaName
    .normalize()
    .replace(/[^\p{L}\p{M}\p{N}_-]+/gu, '-')
    .replace(/^[^\p{L}\p{N}]+|-+$/gu, '');
  for (let number = 1; ; number++) {
    const suffix = number > 1 ? `-${number}` : '';
    const name = [...(plain || 'job')].slice(0, JOB_LIMITS.nameLength - suffix.length).join('') + suffix;
    if (taken.has(plainName(name))) continue;
    taken.add(plainName(name));
    if (refusalOf(() => checkJobName(name)) === undefined || number > 1) return name;
  }
}

/** Runs `work`. Returns the reason if it throws a UsageError, and otherwise undefined. */
function refusalOf(work: () => void): string | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return error.message.split('\n')[0]!.replace(/\.$/, '');
  }
}

/** Carries over who is mailed about the imported jobs, and through which server. */
function importMail(resources: Directive[], target: ImportTarget, ledger: Ledger): void {
  const mails = resources.flatMap((each) => allIn(each, 'mail', 'mailonerror'));
  if (mails.length === 0) return;
  const addressesOf = ({ words }: Directive): string[] =>
    words.slice(0, words.includes('=') ? words.indexOf('=') : undefined).filter((word) => word !== ',');
  // Bacula hands a bare user name to the mail server of its own machine.
  const to = [...new Set(mails.flatMap(addressesOf).map((each) => (each.includes('@') ? each : `${each}@localhost`)))];
  const command = resources.map((each) => oneIn(each, 'mailcommand')).find(Boolean);
  const server = /bsmtp.* -h ?([\w.:-]+)/.exec(command?.value.slice(0, 2000) ?? '')?.[1];
  const refusal = refusalOf(() =>
    target.addSettings({ 'notify.email.to': to, 'notify.email.server': server ?? 'localhost' }),
  );
  for (const mail of mails) {
    if (refusal) ledger.leave(mail, refusal);
    else ledger.change(mail, 'mail is sent for warnings and errors; try it with "dibs notify test"');
  }
  if (server && !refusal) ledger.change(command!, 'only its mail server is used');
}

/** Turns a Director's config into jobs, of one client or of all, and accounts for every directive in it. */
export async function importBacula(
  file: string,
  client: string | undefined,
  target: ImportTarget,
): Promise<BaculaImport> {
  const all = await readBacula(file);
  const ledger = new Ledger(all);
  const resources = new Resources(all, ledger);
  const own = (job: Directive, key: string): Directive | undefined => inherited(resources.lineage(job), key);
  const clientOf = (job: Directive): string | undefined =>
    nameOf(resources.find('client', own(job, 'client')?.value)) ?? own(job, 'client')?.value;
  const everyJob = all.filter(({ key }) => key === 'job');
  if (everyJob.length === 0)
    throw new UsageError(`${file} has no Job. Give the Director's config, usually bacula-dir.conf.`);
  const isWanted = (job: Directive): boolean => {
    const names = [clientOf(job), oneIn(resources.find('client', clientOf(job)), 'address')?.value];
    return (
      client === undefined || names.some((name) => name && [keyOf(client), `${keyOf(client)}-fd`].includes(keyOf(name)))
    );
  };
  const wanted = new Set(everyJob.filter(isWanted));
  if (wanted.size === 0) {
    const clients = [...new Set(everyJob.flatMap((job) => clientOf(job) ?? []))];
    throw new UsageError(
      `No job in ${file} is for the client ${client}. Its jobs are for ${listed(clients.slice(0, 50)) || 'no client'}.`,
    );
  }
  if (wanted.size > JOB_LIMITS.jobs)
    throw new UsageError(
      `${file} has ${wanted.size} jobs, and dibs takes ${JOB_LIMITS.jobs}. Pick one machine's with --client NAME.`,
    );

  const names = new Set([plainName(WATCHED)]);
  const drafts = everyJob.flatMap((job) => {
    const baculaName = nameOf(job);
    if (!wanted.has(job)) ledger.leave(job, 'it is for another client');
    else if (!baculaName) ledger.lose(job, 'it has no Name');
    const table = wanted.has(job) && baculaName && jobOf(job, resources, ledger);
    return table ? { job, baculaName, name: freeName(baculaName, names), table } : [];
  });
  const isMixed = new Set(drafts.flatMap(({ job }) => clientOf(job) ?? [])).size > 1;
  const backups = drafts.filter(({ table }) => !table.type);
  const jobs: BaculaImport['jobs'] = [];
  const messages = new Set<Directive>();
  // Backup jobs are added first, because a verify job may name one, which must exist by then.
  for (const { job, name, baculaName, table } of [...backups, ...drafts.filter(({ table }) => table.type)]) {
    if (table.type === 'verify') {
      const named = own(job, 'verifyjob') ?? own(job, 'jobtoverify');
      const hasSameFiles = (each: Directive): boolean => own(each, 'fileset')?.value === own(job, 'fileset')?.value;
      table.verify_job = backups.find((each) =>
        named ? each.job === resources.find('job', named.value) : hasSameFiles(each.job),
      )?.name;
      if (table.verify_job) ledger.take(named ?? own(job, 'fileset'));
      else if (named) ledger.leave(named, 'that job was not imported, so all snapshots are checked');
    }
    // A job for another machine would read this machine's files, and pass for a backup of the other.
    if (isMixed) {
      table.enabled = false;
      ledger.change(job, 'it is not enabled, because the jobs are for several machines; pick one with --client', true);
    }
    if (name !== baculaName) ledger.change(oneIn(job, 'name')!, `the job is called ${name}`);
    const description = own(job, 'description');
    const about = description && !ledger.hasPassword(description.value) ? [description.value] : [];
    if (about.length > 0) ledger.take(description);
    const forClient = clientOf(job) ? `, for ${clientOf(job)}` : '';
    const isSet = ([, value]: [string, unknown]): boolean =>
      value !== undefined && !(Array.isArray(value) && value.length === 0);
    const settings = Object.fromEntries(Object.entries(table).filter(isSet));
    const refusal = refusalOf(() =>
      target.addJob(name, settings, [`From Bacula's job "${baculaName}"${forClient}.`, ...about].join('\n')),
    );
    if (refusal) ledger.lose(job, refusal);
    else jobs.push({ name, baculaName, client: clientOf(job) ?? null, settings });
    const resource = resources.find('messages', own(job, 'messages')?.value);
    if (resource && !refusal) messages.add(resource);
  }
  importMail([...messages], target, ledger);

  for (const resource of all) {
    if (['jobdefs', 'fileset', 'schedule'].includes(resource.key) && !ledger.isTaken(oneIn(resource, 'name')))
      ledger.leave(resource, OVERRIDDEN);
    else if (resource.key === 'jobdefs')
      ledger.leaveRest(
        resource.body!.filter(({ key }) => OF_JOBS.test(key)),
        OVERRIDDEN,
      );
  }
  return { jobs, ...ledger.report() };
}
