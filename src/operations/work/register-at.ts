import { UsageError } from '../../base/errors.js';
import { listed } from '../../base/text.js';
import { FinderClient } from '../../finder/client/client.js';
import { parseFinderUrl } from '../../finder/url.js';
import { changeSetting } from '../../node/change-setting.js';
import type { NodeWith } from '../../node/parts.js';
import type { Call } from '../call.js';

/** What registering at a finder uses of the node. */
export type RegisteringNode = NodeWith<
  'configProblem' | 'env' | 'finders' | 'goOnline' | 'grid' | 'paths' | 'reloadConfig' | 'settings'
>;

/** The finder that the user named, or else the only one that the node has. */
export function finderOf({ settings: { finders } }: NodeWith<'settings'>, typed: string | undefined): string {
  if (typed !== undefined) return parseFinderUrl(typed);
  if (finders.length === 1) return finders[0]!;
  throw new UsageError(
    `Say which finder, with --finder URL.${finders.length > 0 ? ` This node has ${listed(finders)}.` : ''}`,
  );
}

export const dropFinder = (
  node: NodeWith<'configProblem' | 'env' | 'paths' | 'reloadConfig' | 'settings'>,
  url: string,
): Promise<void> =>
  changeSetting(
    node,
    'finders',
    node.settings.finders.filter((each) => each !== url),
  );

/** Registers, unless the node has. A finder that will not have it is not kept among the settings. */
export async function registerAt(node: RegisteringNode, url: string, call: Call): Promise<void> {
  node.grid.checkIsWriter();
  const isNew = !node.settings.finders.includes(url);
  if (isNew) {
    await new FinderClient(url, node.env.clock).info(call.signal);
    await changeSetting(node, 'finders', [...node.settings.finders, url]);
  }
  await node.goOnline('wanted');
  try {
    await node.finders.registrationAt(url).publish(call.signal);
  } catch (error) {
    if (isNew) await dropFinder(node, url);
    throw error;
  }
  await node.finders.settle(call.signal);
}
