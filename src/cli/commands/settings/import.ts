import { resolve } from 'node:path';
import { systemDisk } from '../../../base/disk.js';
import { DibsError } from '../../../base/errors.js';
import { LIMITS } from '../../../base/limits.js';
import { listed, plural, readUserFile } from '../../../base/text.js';
import type { ConfigDraft } from '../../../config/import-config.js';
import { defaultPaths } from '../../../config/paths.js';
import { type LeftOut, placeText } from '../../../jobs/import/left-out.js';
import { makeNode } from '../../classic/command.js';
import { askNode, runningNode } from '../../connect.js';
import type { Register } from '../../options.js';
import type { Terminal } from '../../terminal.js';

const DRY_RUN = ['--dry-run', 'show what would be written, and change nothing'] as const;

async function openDraft(): Promise<ConfigDraft> {
  const [{ ConfigDraft }, { readConfigText }] = await Promise.all([
    import('../../../config/import-config.js'),
    import('../../../config/read-config.js'),
  ]);
  const { config } = defaultPaths();
  return new ConfigDraft(await readConfigText(systemDisk, config), config);
}

/** If a running daemon cannot use the new settings, the old ones are put back. */
async function save(terminal: Terminal, before: string, { text }: ConfigDraft): Promise<void> {
  const write = async (each: string): Promise<string | undefined> => {
    await systemDisk.write(defaultPaths().config, [Buffer.from(each)]);
    return (await runningNode(terminal)) && (await askNode(terminal, 'reloadConfig', {})).problem;
  };
  const problem = text === before ? undefined : await write(text);
  if (!problem) return;
  await write(before);
  throw new DibsError(`${problem.split('\n')[0]} Nothing was imported.`);
}

function printRemarks(terminal: Terminal, heading: string, remarks: LeftOut[]): void {
  if (remarks.length === 0) return;
  terminal.say();
  terminal.say(heading);
  for (const each of remarks) terminal.say(`  ${placeText(each)}: ${each.directive}: ${each.reason}`);
}

/** What matters comes last, where it stays on the screen. */
function report(terminal: Terminal, leftOut: LeftOut[], changed: LeftOut[] = []): void {
  const harmless = ({ matters }: LeftOut): boolean => !matters;
  printRemarks(terminal, 'Not carried over:', leftOut.filter(harmless));
  printRemarks(terminal, 'Carried over, with a difference:', changed.filter(harmless));
  printRemarks(
    terminal,
    'Not carried over, and needs you:',
    [...leftOut, ...changed].filter((each) => !harmless(each)),
  );
}

function printSettings(terminal: Terminal, { settings }: ConfigDraft): void {
  for (const [key, value] of Object.entries(settings)) terminal.say(`${key} = ${JSON.stringify(value)}`);
}

async function fromBacula(
  terminal: Terminal,
  file: string,
  { client, dryRun = false }: { client?: string; dryRun?: boolean },
): Promise<void> {
  const { top, node, config } = defaultPaths();
  if (!dryRun && (await systemDisk.sizeOf(node)) === undefined)
    throw new DibsError(`There is no node in ${top}. Make one with "dibs init", or preview with --dry-run.`);
  const [{ importBacula }, { assignment, header }] = await Promise.all([
    import('../../../jobs/import/bacula.js'),
    import('../../../config/config-text.js'),
  ]);
  const draft = await openDraft();
  const before = draft.text;
  const { jobs, leftOut, changed } = await importBacula(file, client, draft);
  if (!dryRun) await save(terminal, before, draft);
  terminal.result({ config, dryRun, jobs, settings: draft.settings, leftOut, changed }, () => {
    printSettings(terminal, draft);
    for (const { name, settings } of jobs) {
      terminal.say(header(`job.${name}`));
      for (const [key, value] of Object.entries(settings)) terminal.say(assignment(key, value!));
    }
    report(terminal, leftOut, changed);
    terminal.say();
    const names = jobs.length > 0 ? `: ${listed(jobs.map(({ name }) => name))}` : '';
    terminal.say(`${dryRun ? 'Would import' : 'Imported'} ${plural(jobs.length, 'job')} into ${config}${names}.`);
  });
  if (jobs.length === 0) terminal.ended('failed');
  else if ([...leftOut, ...changed].some(({ matters }) => matters)) terminal.ended('partial');
}

async function fromDibsrc(terminal: Terminal, file: string, { dryRun = false }: { dryRun?: boolean }): Promise<void> {
  const { config, dibsrc: ownFile } = defaultPaths();
  const { parseDibsrc } = await import('../../../jobs/import/dibsrc.js');
  const dibsrc = parseDibsrc(await readUserFile(file, 'dibsrc.py', LIMITS.configBytes), resolve(file));
  if (!dryRun) await makeNode(terminal, dibsrc);
  const draft = await openDraft();
  const before = draft.text;
  const leftOut = draft.addDibsrc(dibsrc);
  for (const directive of ['dibsPublicKey', 'dibsPrivateKey', 'gpgProg'] as const) {
    const line = dibsrc.values[directive]?.line;
    const reason =
      directive === 'gpgProg'
        ? `it is no setting of config.toml; for add_peer, keep it in ${ownFile}`
        : 'it is no setting of config.toml; a new node is made with that key';
    if (line) leftOut.push({ file: dibsrc.file, line, directive, reason, matters: false });
  }
  leftOut.sort((a, b) => a.line - b.line);
  if (!dryRun) await save(terminal, before, draft);
  terminal.result({ config, dryRun, settings: draft.settings, leftOut }, ({ settings }) => {
    printSettings(terminal, draft);
    report(terminal, leftOut);
    terminal.say();
    terminal.say(
      `${dryRun ? 'Would import' : 'Imported'} ${plural(Object.keys(settings).length, 'setting')} into ${config}.`,
    );
  });
  if (leftOut.some(({ matters }) => matters)) terminal.ended('partial');
}

export const register: Register = (program, terminal) => {
  const family = program
    .command('import')
    .description('turn the settings of Bacula or the original DIBS into config.toml');
  family
    .command('bacula <file>')
    .description('add the jobs of a bacula-dir.conf or a bareos-dir.d folder, and list what was not carried over')
    .option('--client <name>', "only this machine's jobs")
    .option(...DRY_RUN)
    .action((file: string, flags: { client?: string; dryRun?: boolean }) => fromBacula(terminal, file, flags));
  family
    .command('dibsrc <file>')
    .description('take over the settings of a dibsrc.py, which is never run')
    .option(...DRY_RUN)
    .action((file: string, flags: { dryRun?: boolean }) => fromDibsrc(terminal, file, flags));
};

export const examples = ['import bacula /etc/bacula/bacula-dir.conf --dry-run', 'import dibsrc ~/.dibs/dibsrc.py'];
