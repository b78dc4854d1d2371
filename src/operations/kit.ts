import { z } from 'zod';
import { SETTINGS } from '../config/settings.js';
import { isProtected } from '../crypto/key-file.js';
import { formatKit, peersForKit } from '../node/kit.js';
import { waysOfNewKit } from '../status/kit-ways.js';
import { operation } from './operation.js';

/** Makes the text of a kit. The caller saves it, and then gives the `ways` to `kitSaved`. */
export const kit = operation({
  callers: ['command', 'dashboard'],
  params: { passphrase: z.string().optional() },
  async run({ node }, { passphrase }): Promise<{ text: string; fingerprint: string; peers: string[]; ways: string[] }> {
    const { identity, config } = node;
    const peers = peersForKit(
      node.contracts.value.peers.filter(({ id }) => !node.grid.view.holder(id)?.record.dismissed),
    );
    // Such a holder stays in the kit, in case it comes back, but the kit is not said to lead to it.
    const displaced = node.grid.view.holders.filter(({ record }) => record.isDisplaced).map(({ name }) => name);
    const listen = String(config.written.listen ?? SETTINGS.listen.fallback);
    const contents = {
      identity,
      name: node.state.value.name,
      listen,
      peers,
      finders: node.settings.finders,
      protect: isProtected(node.key.stored),
      passphrase,
      now: node.env.clock.now(),
    };
    return {
      text: await formatKit(contents),
      fingerprint: identity.fingerprint,
      peers: peers.map(({ name }) => name).filter((name) => !displaced.includes(name)),
      ways: waysOfNewKit(node),
    };
  },
});

/** Records that a kit with these ways to holders is now somewhere safe. */
export const kitSaved = operation({
  callers: ['command', 'dashboard'],
  params: { ways: z.array(z.string()) },
  run({ node }, { ways }): Promise<void> {
    return node.state.update((file) => {
      if (ways.length > 0) file.kit = ways;
    });
  },
});
