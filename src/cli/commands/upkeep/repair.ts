import { plural } from '../../../base/text.js';
import { sentLines, snapshotLines } from '../../../operations/work/repair-lines.js';
import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';
import { confirm } from '../../prompts.js';
import { firstLines, printVerdict } from '../../reports.js';

export const register: Register = (program, terminal) =>
  program
    .command('repair')
    .description('rebuild what is missing now')
    .option('--accept-loss', 'go on without the parts of the catalog that no holder can bring back')
    .option('--yes', 'do not ask')
    .action(async ({ acceptLoss, yes }: { acceptLoss?: boolean; yes?: boolean }) => {
      if (acceptLoss) await confirm('This gives up any snapshots that only the lost parts of the catalog name.', yes);
      const result = await askNode(terminal, 'repair', { acceptLoss }, { long: true });
      terminal.result(result, ({ lostFiles, salvage, nextSteps = [] }) => {
        if (salvage) {
          terminal.say(
            `Gave up ${plural(salvage.lostCatalogPacks, 'pack')} of the catalog. The snapshots named there are gone, and may have been the newest; ${salvage.snapshots} remain.`,
          );
        }
        for (const line of sentLines(result)) terminal.say(line);
        // The verdict's mend for a loss is this very command. The lines below have the steps that are left.
        if (result.protection === 'lost') terminal.say(result.summary, 'red');
        else printVerdict(terminal, result);
        for (const line of snapshotLines(result)) terminal.say(line);
        for (const line of firstLines(lostFiles.map(({ path }) => `Lost: ${path}`))) terminal.say(line);
        for (const step of nextSteps) terminal.say(step);
      });
    });

export const examples = ['repair'];
