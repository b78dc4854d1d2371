import { EXIT } from '../../base/errors.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { askNode } from '../connect.js';
import type { Register } from '../options.js';
import { colourOf, firstLines } from '../reports.js';

export const repair: Register = (program, terminal) =>
  program
    .command('repair')
    .description('rebuild what is missing now')
    .action(async () => {
      const result = await askNode(terminal, 'repair', {}, { long: true });
      terminal.result(result, ({ refilled, recoded, sentBytes, deferred, summary, protection, lostFiles }) => {
        terminal.say(
          `Refilled ${plural(refilled, 'pack')} and recoded ${recoded}; sent ${formatSize(sentBytes)}.${deferred > 0 ? ` ${deferred} must wait for holders or room.` : ''}`,
        );
        terminal.say(summary, colourOf(protection));
        for (const line of firstLines(lostFiles.map(({ path }) => `Lost: ${path}`))) terminal.say(line);
      });
      if (result.protection !== 'protected' && result.protection !== 'none') terminal.exitCode = EXIT.partial;
    });
