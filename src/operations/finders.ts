import { DibsError, UsageError } from '../base/errors.js';
import { listed } from '../base/text.js';
import { FinderClient } from '../finder/client/client.js';
import type { FinderStatus } from '../finder/client/finders.js';
import { parseFinderUrl } from '../finder/url.js';
import { changeSetting } from '../node/change-setting.js';
import type { DibsNode } from '../node/node.js';
import type { Call, Context } from './call.js';

/** The finder that the user named, or else the only one that the node has. */
export function finderOf({ settings: { finders } }: DibsNode, typed: string | undefined): string {
  if (typed !== undefined) return parseFinderUrl(typed);
  if (finders.length === 1) return finders[0]!;
  throw new UsageError(
    `Say which finder, with --finder URL.${finders.length > 0 ? ` This node has ${listed(finders)}.` : ''}`,
  );
}

export function finderDefault({ node }: Context): Promise<string> {
  return Promise.resolve(finderOf(node, undefined));
}

const dropFinder = (node: DibsNode, url: string): Promise<void> =>
  changeSetting(
    node,
    'finders',
    node.settings.finders.filter((each) => each !== url),
  );

/** Registers, unless the node has. A finder that will not have it is not kept among the settings. */
export async function registerAt(node: DibsNode, url: string, call: Call): Promise<void> {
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

export async function finderRegister(
  { node }: Context,
  params: { url: string },
  call: Call,
): Promise<FinderStatus & { fingerprint: string; addresses: string[] }> {
  const url = parseFinderUrl(params.url);
  await registerAt(node, url, call);
  const status = node.finders.status().find((each) => each.url === url)!;
  return { ...status, fingerprint: node.identity.fingerprint, addresses: node.addresses };
}

export async function finderList({ node }: Context, _: object, call: Call): Promise<FinderStatus[]> {
  if (node.settings.finders.length > 0) await node.goOnline('wanted');
  await node.finders.settle(call.signal);
  return node.finders.status();
}

/** `erased` is false if the finder could not be told, and so keeps the record. */
export async function finderLeave(
  { node }: Context,
  params: { url: string },
  call: Call,
): Promise<{ url: string; erased: boolean }> {
  const url = parseFinderUrl(params.url);
  if (!node.settings.finders.includes(url))
    throw new DibsError(`This node is not registered with ${url}. See: dibs finder list`);
  node.grid.checkIsWriter();
  await node.goOnline('wanted');
  const erased = await node.finders
    .registrationAt(url)
    .leave(call.signal)
    .then(
      () => true,
      (error: unknown) => {
        if (!(error instanceof DibsError)) throw error;
        call.notice(error.message);
        return false;
      },
    );
  await node.contracts.update((draft) => {
    draft.offers = draft.offers.filter(({ finder }) => finder !== url);
    draft.proposals = draft.proposals.filter(({ finder }) => finder !== url);
    if (draft.search?.finder === url) delete draft.search;
  });
  await dropFinder(node, url);
  return { url, erased };
}
