import { networkInterfaces } from 'node:os';
import { formatDate } from '../base/dates.js';
import { listed } from '../base/text.js';
import type { NodeWith } from '../node/parts.js';
import { parseAddress } from '../peer/addresses.js';
import { mayDial, type NodePeer } from '../peer/contracts/contracts.js';
import { askVersion } from '../peer/wire/ask-version.js';
import type { StartTransport, Transport } from '../peer/wire/transport.js';
import { failed, type Finding, ok, unchecked, warning } from './check.js';

const namesOf = (peers: NodePeer[]): string => listed(peers.map(({ name }) => name));

function isThisMachine(host: string): boolean {
  const plain = host.replace(/^::ffff:/, '');
  const interfaces = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return /^(127\.|::1$|localhost$)/.test(plain) || interfaces.some(({ address }) => address === plain);
}

/** The announced addresses at which a call from here arrives at this very node. */
async function addressesThatLeadHere(
  node: NodeWith<'addresses' | 'env' | 'incomingCalls'>,
  start: StartTransport,
  signal: AbortSignal,
): Promise<string[]> {
  const leadsHere = async (address: string): Promise<boolean> => {
    let ownId: string | undefined;
    const recordingOwnId: StartTransport = async (listen, accept) => {
      const transport = await start(listen, accept);
      const dial: Transport['dial'] = async (to, asked) => {
        const link = await transport.dial(to, asked);
        ownId = link.localId;
        return link;
      };
      return { dial, stop: () => transport.stop() };
    };
    await askVersion(parseAddress(address), recordingOwnId, node.env, signal).catch(() => signal.throwIfAborted());
    return node.incomingCalls.recent.some(({ linkId }) => linkId === ownId);
  };
  const { addresses } = node;
  const arrived = await Promise.all(addresses.map(leadsHere));
  return addresses.filter((_, at) => arrived[at]);
}

/** Whether peers can dial a node whose daemon runs. A call from this machine proves nothing about other machines. */
export async function checkCalls(
  node: NodeWith<'addresses' | 'contracts' | 'directory' | 'env' | 'incomingCalls' | 'settings'>,
  start: StartTransport,
  signal: AbortSignal,
): Promise<Finding> {
  const peers = node.contracts.value.peers.filter((peer) => peer.kind === 'node');
  const stateOf = (peer: NodePeer): { presence: string; relayed?: boolean } => node.directory.stateOf(peer);
  const mustCall = peers.filter((peer) => !mayDial(peer));
  const silent = mustCall.filter((peer) => stateOf(peer).presence !== 'online');
  const { listen } = node.settings;
  if (!listen) {
    return silent.length === 0
      ? ok('"listen" is none, so nobody can dial this node, and no peer is waiting to.')
      : failed(
          `"listen" is none, and ${namesOf(silent)} cannot be dialled either.`,
          'Run "dibs config set listen 0.0.0.0:6363", or register both with a finder that has a relay.',
        );
  }
  const remedy =
    `Open TCP port ${listen.port} in the firewall, forward it at the router, and run ` +
    '"dibs config set announce HOST:PORT" with the address that others see. Or register with a finder that has a relay.';
  const answering = await addressesThatLeadHere(node, start, signal);
  const [first] = answering;
  const here = first
    ? `From this machine, the node answers at ${listed(answering)}.`
    : `From this machine, the node does not answer at ${listed(node.addresses)}.`;
  if (silent.length > 0) return warning(`${namesOf(silent)} must call this node, and no call is open. ${here}`, remedy);
  const relayed = mustCall.filter((peer) => stateOf(peer).relayed);
  if (relayed.length > 0) return warning(`Calls from ${namesOf(relayed)} come only through a relay. ${here}`, remedy);
  if (mustCall.length > 0) return ok(`${namesOf(mustCall)} dialled this node, and the connection is open.`);
  const caller = node.incomingCalls.recent.findLast(({ host }) => !isThisMachine(host));
  if (caller) return ok(`A call from ${caller.host} came in at ${formatDate(caller.time)}. ${here}`);
  if (!first) return warning(`${here} No other machine has called since the daemon started.`, remedy);
  return unchecked(
    `${here} No other machine has called since the daemon started.`,
    `Have a peer run "dibs send_hello --host HOST --port ${parseAddress(first).port}" with your address, then run this again.`,
  );
}
