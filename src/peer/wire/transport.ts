import type { Address } from '../addresses.js';

export interface LinkListener {
  data(bytes: Uint8Array): void;
  /** `isCongested` may have turned false. */
  drained(): void;
  closed(error?: Error): void;
}

/** An encrypted, ordered stream of bytes to another machine. */
export interface Link {
  /** The transport's ids of the two ends. It has proved that the other end owns `remoteId`. */
  readonly localId: string;
  readonly remoteId: string;
  readonly remoteHost: string;
  /** It passes through a relay, which sees only encrypted bytes. */
  readonly relayed?: boolean;
  /** What `send` took that the network has not taken yet. */
  readonly unsentBytes: number;
  /** More would only wait in memory. */
  readonly isCongested?: boolean;
  /** Called once, before anything arrives. */
  listen(listener: LinkListener): void;
  /** It copies the parts. */
  send(parts: Uint8Array[]): void;
  close(): void;
}

export interface Transport {
  dial(address: Address, signal: AbortSignal): Promise<Link>;
  stop(): Promise<void>;
}

/**
 * @param listen Undefined for a node that only dials.
 * @throws DibsError if it cannot listen there.
 */
export type StartTransport = (listen: Address | undefined, accept: (link: Link) => void) => Promise<Transport>;
