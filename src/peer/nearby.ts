import { BlockList, isIP } from 'node:net';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';

/** Names that only a local network resolves: one without a dot, or with an ending that routers and mDNS give out. */
const LOCAL_NAME = /^[^.]+$|\.(?:local|lan|home|internal|localdomain|home\.arpa|fritz\.box)\.?$/;

export const isLoopback = (host: string): boolean => /^(?:localhost|\[?::1\]?|127(?:\.\d+){3})$/.test(host);

type Interfaces = Pick<NetworkInterfaceInfo, 'cidr'>[];

const ownInterfaces = (): Interfaces => Object.values(networkInterfaces()).flatMap((each) => each ?? []);

/** Whether a host is one of this machine's own addresses. No name is looked up. */
export function isThisMachine(host: string, interfaces = ownInterfaces()): boolean {
  const address = host.replace(/^\[(.*)\]$/, '$1');
  return isLoopback(host) || interfaces.some(({ cidr }) => cidr?.split('/')[0] === address);
}

/** Whether a host seems to be this machine, or on one of its networks. No name is looked up. */
export function isNearby(host: string, interfaces?: Interfaces): boolean {
  if (isLoopback(host)) return true;
  // The host of a URL has an IPv6 address in brackets.
  const address = host.replace(/^\[(.*)\]$/, '$1');
  if (isIP(address) === 0) return LOCAL_NAME.test(address);
  const subnets = new BlockList();
  for (const { cidr } of interfaces ?? ownInterfaces()) {
    const [network, prefix] = cidr?.split('/') ?? [];
    if (network) subnets.addSubnet(network, Number(prefix), familyOf(network));
  }
  return subnets.check(address, familyOf(address));
}

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
