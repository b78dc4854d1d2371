// dibs against restic and Borg, in turn on the same data. Needs restic 0.18, and Debian's borgbackup, time and linux-source-6.1.
// Usage: npm run bench -- [--restic PATH] [--runs 3] [--against restic,borg] [--data tree,random] [--tree DIR]
import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { backUpFromCache, editFiles, linuxTree, randomFile, restoreAndCompare } from './compare/data.js';
import { median } from './compare/measure.js';
import * as TOOLS from './compare/tools.js';
import { report } from './peer-rig.js';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values: flags } = parseArgs({
  options: {
    restic: text('restic'),
    runs: text('3'),
    against: text('restic,borg'),
    data: text('tree,random'),
    tree: text(''),
  },
});
const others = flags.against.split(',').filter(Boolean);
const [tools, data] = [['dibs', ...others], flags.data.split(',')];
const programOf = (name) => (name === 'restic' ? flags.restic : name);
for (const name of others)
  console.log(
    execFileSync(programOf(name), [name === 'restic' ? 'version' : '--version'], { encoding: 'utf8' }).trim(),
  );

/** Each row, with the highest dibs / restic that it may have. */
const ROWS = {
  first: ['First backup of the tree', 0.8],
  again: ['Again, nothing changed', 0.25],
  edited: ['After editing 100 files', 0.5],
  restore: ['Restore the tree', 0.7],
  wounded: ['The same, two holders down', 0.7],
  bytes: ['Bytes stored for the tree', 1.2],
  random: ['First backup of 1 GiB, random', 1.6],
  randomRestore: ['Restore it', 1.3],
};
const PEAK_MB = { owner: 400, holder: 200 };

const STORIES = {
  async tree(tool, source) {
    const first = await backUpFromCache(tool, source);
    const bytes = { mebibytes: tool.bytes() / 2 ** 20 };
    const again = await backUpFromCache(tool, source);
    editFiles(source, 100);
    const edited = await backUpFromCache(tool, source);
    const restore = await restoreAndCompare(tool, source);
    await tool.loseTwo?.();
    return {
      first,
      bytes,
      again,
      edited,
      restore,
      wounded: tool.loseTwo ? await restoreAndCompare(tool, source) : restore,
    };
  },
  random: async (tool, source) => ({
    random: await backUpFromCache(tool, source),
    randomRestore: await restoreAndCompare(tool, source),
  }),
};

const sources = {
  tree: data.includes('tree') && linuxTree(flags.tree),
  random: data.includes('random') && randomFile(1),
};
const results = Object.fromEntries(tools.map((name) => [name, {}]));
for (const story of data) {
  for (let run = 1; run <= Number(flags.runs); run++) {
    for (const name of tools) {
      console.error(`${story}, run ${run}: ${name}`);
      const tool = await TOOLS[name](programOf(name));
      for (const [row, result] of Object.entries(await STORIES[story](tool, sources[story])))
        (results[name][row] ??= []).push(result);
      await tool.stop();
    }
  }
}

const of = (name, row, pick) => median(results[name][row].map(pick));
const cells = (...values) => values.map((value, at) => (at === 0 ? value.padEnd(32) : value.padStart(18))).join('');
const rows = Object.entries(ROWS).filter(([row]) => results.dibs[row]);
console.log(cells(`Medians of ${flags.runs}`, ...tools, ...others.map((name) => `dibs / ${name}`)));
for (const [row, [title, most]] of rows) {
  const value = (name) => of(name, row, ({ seconds, mebibytes }) => seconds ?? mebibytes);
  const shown = tools.map((name) =>
    row === 'bytes' ? `${value(name).toFixed(0)} MiB` : `${value(name).toFixed(2)} s`,
  );
  const ratioTo = (name) => value('dibs') / value(name);
  const ratios = others.map((name) => ratioTo(name).toFixed(2) + (name === 'restic' ? ` of ${most}` : ''));
  report(cells(title, ...shown, ...ratios), !others.includes('restic') || ratioTo('restic') <= most);
}
console.log(`\n${cells('Processor time, peak memory', ...tools, 'six holders', 'owner / restic')}`);
for (const [row, [title]] of rows.filter(([row]) => row !== 'bytes')) {
  const usage = (name, part) => {
    const peak = Math.max(...results[name][row].map((result) => part(result).peak));
    return { peak, text: `${of(name, row, (result) => part(result).cpu).toFixed(1)} s, ${peak.toFixed(0)} MB` };
  };
  const [owner, holders] = [usage('dibs', (all) => all), usage('dibs', (all) => all.holders)];
  const cpuOf = (name) => of(name, row, ({ cpu }) => cpu);
  const ratio = others.includes('restic') ? (cpuOf('dibs') / cpuOf('restic')).toFixed(2) : '';
  const fits = owner.peak < PEAK_MB.owner && holders.peak < PEAK_MB.holder;
  report(cells(title, ...tools.map((name) => usage(name, (all) => all).text), holders.text, ratio), fits);
}
