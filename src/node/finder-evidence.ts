import { MINUTE } from '../base/clock.js';
import type { Environment } from '../base/environment.js';
import { RetryLoop } from '../base/retry-loop.js';
import type { State } from '../base/state-file.js';
import type { FinderReport, Finders } from '../finder/client/finders.js';
import type { Grid } from '../grid/grid.js';
import { type Contracts, isPassive, type NodePeer } from '../peer/contracts/contracts.js';
import type { Network } from '../peer/network.js';
import type { FinderFacts, NodeFile } from './node-file.js';

interface Parts {
  state: State<NodeFile>;
  contracts: State<Contracts>;
  finders: Finders;
  network: Network;
  grid: Grid;
  env: Environment;
  settings: { poll_interval: number };
}

interface OnlinePeer {
  id: NodePeer['id'];
  isRelayed: boolean;
  /** A recovery might not be able to dial it. No finder is asked about the others, so that none learns of them. */
  needsRelay: boolean;
}

const NO_FACTS: FinderFacts = { peers: [], folders: [], atRelay: [], isFailing: false };

/** What a finder has not said yet in this process stays as it was remembered. */
function withReport(before: FinderFacts, { list, relayHost, isFailing }: FinderReport): FinderFacts {
  const facts = { ...before, isFailing: isFailing ?? before.isFailing };
  if (list) {
    facts.peers = list.peers.map(({ id, addresses }) => ({ id, addresses }));
    facts.folders = list.folders;
  }
  if (relayHost !== undefined) facts.relayHost = relayHost ?? undefined;
  if (relayHost === null) facts.atRelay = [];
  return facts;
}

/** The ids, with each that has an answer put in or taken out. The order is fixed, so that no change means no write. */
function withAnswers(ids: string[], answers: [id: string, isIn: boolean | undefined][]): string[] {
  const all = new Set(ids);
  for (const [id, isIn] of answers) {
    if (isIn) all.add(id);
    else if (isIn === false) all.delete(id);
  }
  return [...all].sort();
}

/**
 * Finds out what each finder would do for a recovery: which holders it would name, and which peers its relay would
 * reach. The verdict relies on a finder for nothing else. The findings are kept in node.json, since a peer or a finder
 * may be off when the next process is asked for the verdict.
 */
export class FinderEvidence {
  readonly #loop: RetryLoop;
  #unsubscribers: (() => void)[] = [];
  /** What `refresh` last saw, as JSON. */
  #seen: string | undefined;

  constructor(private readonly node: Parts) {
    const retryMs = (): number => Math.min(MINUTE, node.settings.poll_interval);
    this.#loop = new RetryLoop(node.env, { work: (signal) => this.#gather(signal), retryMs });
  }

  start(): void {
    const { finders, network } = this.node;
    this.#unsubscribers = [finders.changes, network.changes].map((changes) => changes.listen(() => this.refresh()));
    this.refresh();
  }

  stop(): Promise<void> {
    for (const unsubscribe of this.#unsubscribers.splice(0)) unsubscribe();
    return this.#loop.stop();
  }

  /** Looks again soon, if a finder or a session has changed. */
  refresh(): void {
    const { finders, state } = this.node;
    if (this.#unsubscribers.length === 0 || !(finders.any || state.value.finders || state.value.relayedPeers)) return;
    const seen = JSON.stringify([finders.reports(), this.#onlinePeers()]);
    if (seen === this.#seen) return;
    this.#seen = seen;
    this.#loop.runNow();
  }

  /** Waits until each finder has been tried, and what it said has been noted. */
  async settle(signal: AbortSignal): Promise<void> {
    await this.node.finders.settle(signal);
    await this.#loop.idle(signal);
  }

  #onlinePeers(): OnlinePeer[] {
    const { contracts, network, grid } = this.node;
    return contracts.value.peers.flatMap((peer) => {
      if (peer.kind !== 'node') return [];
      const { holder, relayed: isRelayed = false } = network.stateOf(peer);
      const hasDeadAddress = !!grid.view.holder(peer.id)?.record.deadAddresses.length;
      return holder ? { id: peer.id, isRelayed, needsRelay: isRelayed || isPassive(peer) || hasDeadAddress } : [];
    });
  }

  /** Returns whether it is done. It never is while a peer needs a relay, since that peer can leave one without a word. */
  async #gather(signal: AbortSignal): Promise<boolean> {
    const reports = this.node.finders.reports();
    const peers = this.#onlinePeers();
    await this.#note(reports, peers);
    await Promise.all(reports.map(({ url }) => this.#askRelay(url, peers, signal)));
    return reports.length === 0 || !peers.some(({ needsRelay }) => needsRelay);
  }

  #note(reports: FinderReport[], peers: OnlinePeer[]): Promise<void> {
    const { state, contracts } = this.node;
    return state.updateBestEffort((file) => {
      const finders = reports.map(
        (report) => [report.url, withReport(file.finders?.[report.url] ?? NO_FACTS, report)] as const,
      );
      const relayed = withAnswers(
        (file.relayedPeers ?? []).filter((id) => contracts.value.peers.some((peer) => peer.id === id)),
        peers.map(({ id, isRelayed }) => [id, isRelayed]),
      );
      file.finders = finders.length > 0 ? Object.fromEntries(finders) : undefined;
      file.relayedPeers = relayed.length > 0 ? relayed : undefined;
    });
  }

  async #askRelay(url: string, peers: OnlinePeer[], signal: AbortSignal): Promise<void> {
    const { finders, state, contracts } = this.node;
    const answers: [string, boolean | undefined][] = [];
    for (const { id, needsRelay } of peers)
      answers.push([id, needsRelay && (await finders.isAtRelay(url, id, signal))]);
    // A peer that has just been switched off is at no relay, which says nothing of where it is while it runs.
    const stillOnline = new Set<string>(this.#onlinePeers().map(({ id }) => id));
    await state.updateBestEffort((file) => {
      const facts = file.finders?.[url];
      if (!facts) return;
      facts.atRelay = withAnswers(
        facts.atRelay.filter((id) => contracts.value.peers.some((peer) => peer.id === id)),
        answers.filter(([id, isThere]) => isThere || stillOnline.has(id)),
      );
    });
  }
}
