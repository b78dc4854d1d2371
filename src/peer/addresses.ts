import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { DibsError, reasonOf, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

export const DEFAULT_PORT = 6363;

export interface Address {
  host: string;
  port: number;
}

const HOST_NAME = /^(?![\d.]+$)[a-z\d_]([a-z\d_.-]{0,251}[a-z\d.])?$/;

export function readAddress(text: string): Address | undefined {
  const clean = text.trim().toLowerCase();
  const [, inBrackets, plain, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?$/.exec(clean) ?? [];
  const host = inBrackets ?? plain ?? clean;
  const valid = (isIP(host) !== 0 && !host.includes('%')) || (plain !== undefined && HOST_NAME.test(host));
  return valid && Number(port ?? 0) <= 65_535 ? { host, port: Number(port ?? DEFAULT_PORT) } : undefined;
}

/** `host:port`, `[::1]:port`, or a host alone. */
export function parseAddress(text: string): Address {
  const address = readAddress(text);
  if (address) return address;
  throw new UsageError(`"${text}" is not an address. Write it like example.org:6363, 192.0.2.1:6363 or [::1]:6363.`);
}

export function formatAddress({ host, port }: Address): string {
  return isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`;
}

const isWildcard = (host: string): boolean => host === '0.0.0.0' || host === '::';

/** The addresses in a peer's list that could be dialled at all. */
export function dialable(addresses: readonly string[]): string[] {
  const valid = addresses.flatMap((text) => readAddress(text) ?? []);
  const usable = valid.filter(({ host, port }) => port > 0 && !isWildcard(host));
  return [...new Set(usable.map(formatAddress))].slice(0, LIMITS.addresses);
}

/** Where others can dial a node that listens at `listen`. For a wildcard, the interfaces' addresses. */
export function addressesOf(listen: Address): string[] {
  if (!isWildcard(listen.host)) return [formatAddress(listen)];
  const interfaces = Object.values(networkInterfaces())
    .flatMap((each) => each ?? [])
    .filter(({ family, address }) => (family === 'IPv4' || listen.host === '::') && !address.startsWith('fe80'));
  const outward = interfaces.filter(({ internal }) => !internal);
  const hosts = (outward.length > 0 ? outward : interfaces).map(({ address }) => address);
  return dialable(hosts.sort().map((host) => formatAddress({ host, port: listen.port })));
}

export function listenFailure(address: Address, cause: unknown, advice: string): DibsError {
  const text = String(cause);
  const reason = text.includes('EADDRINUSE')
    ? 'the port is in use'
    : text.includes('EADDRNOTAVAIL')
      ? 'this machine does not have that address'
      : text.includes('EACCES')
        ? 'permission denied'
        : reasonOf(cause).split('\n')[0];
  return new DibsError(`Cannot listen on ${formatAddress(address)}: ${reason}.\n${advice}`, { cause });
}
