import { z } from 'zod';
import { DAY } from '../base/clock.js';
import { isoDate } from '../base/dates.js';
import { DibsError, UsageError } from '../base/errors.js';
import { listed } from '../base/text.js';
import { dialable, parseAddress } from '../peer/addresses.js';
import { enterContract } from '../peer/contracts/admission.js';
import { checkName, checkNameIsFree, nodePeer } from '../peer/contracts/contracts.js';
import { formatInvite, inviteKeyOf, parseInvite } from '../peer/contracts/invite.js';
import { parseSite } from '../peer/contracts/sites.js';
import { Refusal, Unreachable } from '../peer/holder.js';
import { operation } from './operation.js';
import { byteCount, flag, milliseconds } from './params.js';
import { settle } from './work/settle.js';

const TOKEN_BYTES = 16;
const MAX_INVITES = 1000;
/** Expired invites are remembered this long, so that their callers learn why they are refused. */
const REMEMBER_MS = 30 * DAY;

/** Makes a one-use code with which a friend gets a contract on these terms. */
export const invite = operation({
  callers: ['command', 'dashboard'],
  params: { giveBytes: byteCount, getBytes: byteCount, lifetimeMs: milliseconds },
  async run(
    { node, daemon },
    { giveBytes, getBytes, lifetimeMs },
    call,
  ): Promise<{ code: string; expires: string; giveBytes: number; getBytes: number; addresses: string[] }> {
    const { addresses, env } = node;
    if (giveBytes + getBytes === 0) throw new UsageError('--give and --get cannot both be 0.');
    if (addresses.length === 0) {
      throw new DibsError(
        'This node cannot be dialled (listen = none), so nobody could redeem an invite.\nAsk your friend for one, and use: dibs join CODE',
      );
    }
    const token = env.random.bytes(TOKEN_BYTES);
    const now = env.clock.now();
    const expires = now + lifetimeMs;
    await node.contracts.update((draft) => {
      const made = { key: inviteKeyOf(token), expires, giveBytes, getBytes, deleteDelayMs: node.settings.delete_delay };
      draft.invites = [...draft.invites.filter((each) => each.expires > now - REMEMBER_MS), made].slice(-MAX_INVITES);
    });
    if (!daemon) call.notice('The code works only while the daemon runs here: dibs start');
    const code = formatInvite({ inviter: node.identity.fingerprint, addresses, token, giveBytes, getBytes });
    return { code, expires: isoDate(expires), giveBytes, getBytes, addresses };
  },
});

export interface JoinJson {
  name: string;
  fingerprint: string;
  giveBytes: number;
  getBytes: number;
  /** How long it keeps what we delete, and we what it deletes. */
  deleteDelayMs: number;
  ourDeleteDelayMs: number;
  passive: boolean;
}

/** Redeems a friend's invite, which makes the contract on both sides. */
export const join = operation({
  callers: ['command', 'dashboard'],
  params: {
    code: z.string(),
    passive: flag,
    name: z.string().optional(),
    site: z.string().optional(),
    address: z.string().optional(),
  },
  async run({ node, daemon }, params, call): Promise<JoinJson> {
    const { inviter, token, getBytes: giveBytes, ...code } = parseInvite(params.code);
    const { contracts, network } = node;
    const inviteKey = inviteKeyOf(token);
    const known = nodePeer(contracts.value, inviter);
    if (inviter === node.identity.fingerprint)
      throw new DibsError('That is your own invite. Give it to the friend who is to join.');
    if (known?.joinedWith === inviteKey)
      throw new DibsError(`That invite has been used: ${known.name} is a peer already.`);
    const name = params.name === undefined ? undefined : checkName(params.name);
    if (name) checkNameIsFree(contracts.value, name, known);
    const site = params.site === undefined ? undefined : parseSite(params.site);
    if (params.address !== undefined) parseAddress(params.address);
    const addresses = params.address === undefined ? code.addresses : dialable([params.address]);
    node.grid.checkIsWriter();

    await node.goOnline('wanted');
    const passive = params.passive ?? false;
    const deleteDelayMs = node.settings.delete_delay;
    const terms = { giveBytes: Math.max(giveBytes, known?.giveBytes ?? 0), deleteDelayMs, passive };
    const beforeServing: Parameters<typeof network.dial>[1]['beforeServing'] = (hello) =>
      contracts.update((draft) => {
        const ourMode = passive ? 'passive' : 'active';
        enterContract(draft, hello, {
          giveBytes,
          deleteDelayMs,
          ourMode,
          mode: 'active',
          joinedWith: inviteKey,
          addresses,
          ...(name && { name }),
          ...(site && { site }),
        });
      });
    const options = { expect: inviter, inviteKey, facts: { ...network.factsFor(inviter), terms }, beforeServing };
    const { hello } = await network.dial(addresses, options, call.signal).catch((cause: unknown) => {
      if (cause instanceof Refusal) throw new DibsError(cause.message, { cause });
      if (!(cause instanceof Unreachable)) throw cause;
      throw new DibsError(
        `Cannot reach the inviter at ${listed(addresses)}: ${cause.message}\nIs "dibs start" running there, and the port open? The invite is still good.`,
        { cause },
      );
    });
    await settle({ node, daemon }, call);
    const peer = nodePeer(contracts.value, inviter)!;
    return {
      name: peer.name,
      fingerprint: inviter,
      giveBytes: peer.giveBytes,
      getBytes: peer.getBytes,
      deleteDelayMs: hello.terms?.deleteDelayMs ?? 0,
      ourDeleteDelayMs: peer.deleteDelayMs,
      passive: passive || node.addresses.length === 0,
    };
  },
});
