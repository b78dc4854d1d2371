import { z } from 'zod';
import { DibsError } from '../base/errors.js';
import type { FinderStatus } from '../finder/client/finders.js';
import { parseFinderUrl } from '../finder/url.js';
import { operation } from './operation.js';
import { dropFinder, finderOf, registerAt } from './work/register-at.js';

/** The only finder that the node has, for a command that was given none. */
export const finderDefault = operation({
  callers: ['command'],
  params: {},
  run({ node }): Promise<string> {
    return Promise.resolve(finderOf(node, undefined));
  },
});

/** Keeps this node's address and its list of peers at a finder. */
export const finderRegister = operation({
  callers: ['command'],
  params: { url: z.string() },
  async run({ node }, params, call): Promise<FinderStatus & { fingerprint: string; addresses: string[] }> {
    const url = parseFinderUrl(params.url);
    await registerAt(node, url, call);
    const status = node.finders.status().find((each) => each.url === url)!;
    return { ...status, fingerprint: node.identity.fingerprint, addresses: node.addresses };
  },
});

/** The finders that the node is registered with. */
export const finderList = operation({
  callers: ['command'],
  params: {},
  async run({ node }, _, call): Promise<FinderStatus[]> {
    if (node.settings.finders.length > 0) await node.goOnline('wanted');
    await node.finders.settle(call.signal);
    return node.finders.status();
  },
});

/** Erases this node's record at a finder. `erased` is false if the finder could not be told, and so keeps it. */
export const finderLeave = operation({
  callers: ['command'],
  params: { url: z.string() },
  async run({ node }, params, call): Promise<{ url: string; erased: boolean }> {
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
  },
  ending: ({ erased }) => (erased ? 'done' : 'partial'),
});
