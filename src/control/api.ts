import { withController } from '../base/waiting.js';
import { CARE_CALLS } from '../doctor/operations.js';
import { backup } from '../operations/backup.js';
import { cat, diff, find, history, ls, snapshots } from '../operations/browse.js';
import type { Call, Context } from '../operations/call.js';
import { DASHBOARD_CALLS } from '../operations/dashboard.js';
import { finderDefault, finderLeave, finderList, finderRegister } from '../operations/finders.js';
import { invite, join } from '../operations/invites.js';
import { JOB_CALLS } from '../operations/jobs.js';
import { hello, inspect, kit, kitSaved, reloadConfig, resume, sealedPack, status, stop } from '../operations/node.js';
import { offerAccept, offerAuto, offerMine, offerPost, offerWithdraw } from '../operations/offers.js';
import { peerAdd, peerEdit, peerList, peerRemove, peerRetire, peerStakes } from '../operations/peers.js';
import { compareWithDisk, restore, tar, verify } from '../operations/restore.js';
import { audit, changeSnapshots, prune, repair } from '../operations/upkeep.js';
import { CLASSIC_CALLS } from './classic/operations.js';

/** The control API: all that a command can ask of a node. Parameters and results are plain JSON. */
export const API = {
  ...{ hello, status, stop, reloadConfig, kit, kitSaved, resume, inspect, sealedPack },
  ...{ invite, join, peerList, peerAdd, peerEdit, peerStakes, peerRemove, peerRetire },
  ...{ backup, snapshots, ls, find, history, diff, cat, restore, tar, verify, compareWithDisk },
  ...{ audit, repair, prune, changeSnapshots },
  ...{ finderRegister, finderList, finderLeave, finderDefault },
  ...{ offerPost, offerWithdraw, offerAccept, offerAuto, offerMine },
  ...DASHBOARD_CALLS,
  ...JOB_CALLS,
  ...CARE_CALLS,
  ...CLASSIC_CALLS,
};

export type Method = keyof typeof API;
export type ParamsOf<M extends Method> =
  Parameters<(typeof API)[M]> extends [Context, infer Params, ...unknown[]] ? Params : object;
export type ResultOf<M extends Method> = Awaited<ReturnType<(typeof API)[M]>>;

/** Makes calls, wherever the node is. */
export type Client = <M extends Method>(method: M, params: ParamsOf<M>, call: Call) => Promise<ResultOf<M>>;

export function localClient(context: Context): Client {
  const { node } = context;
  return (method, params, call) =>
    withController([call.signal, node.closing], async ({ signal }) => {
      const handler = API[method] as (context: Context, params: unknown, call: Call) => Promise<never>;
      try {
        return await handler(context, params, { ...call, signal });
      } catch (error) {
        await node.noteFailure(error);
        signal.throwIfAborted();
        throw error;
      }
    });
}
