import { MINUTE } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import { DibsError, reasonOf } from '../base/errors.js';
import type { HolderWait } from '../base/pack-store.js';
import { NewerFormat } from '../base/records.js';
import { stateIn } from '../base/state-file.js';
import { listed } from '../base/text.js';
import { withController } from '../base/waiting.js';
import type { Identity } from '../crypto/identity.js';
import { deadFindersOf } from '../finder/client/dead-finders.js';
import { Finders } from '../finder/client/finders.js';
import { compareRoots, type Root } from '../grid/root.js';
import { type RootSurvey, surveyRoots } from '../grid/survey-roots.js';
import { type Address, dialable } from '../peer/addresses.js';
import { addPeer, contractsSchema, newNodePeer, type Peer } from '../peer/contracts/contracts.js';
import { Directory } from '../peer/directory.js';
import { type Holder, Refusal } from '../peer/holder.js';
import type { LeftOut } from '../peer/left-out.js';
import { Network } from '../peer/network.js';
import type { Hello } from '../peer/wire/hello.js';
import { Throttle } from '../peer/wire/throttle.js';
import type { StartTransport } from '../peer/wire/transport.js';
import { couldHideNewer, mayHaveBeenGivenUp, quorumOf, type Witnesses } from './newer-state.js';
import { finderAdvice } from './reach-advice.js';

/** A little over the default `poll_interval`, within which a passive peer calls. */
const PASSIVE_WAIT_MS = 11 * MINUTE;

export interface Search extends HolderWait {
  identity: Identity;
  env: Environment;
  startTransport: StartTransport;
  /** The peers that are known before any root is, as from the kit. */
  known: Peer[];
  /** Addresses to dial, without knowing which peer will answer. */
  addresses: string[];
  /** Through these, peers are looked up and relayed. */
  finders: string[];
  /** Where to listen for passive peers. The first address that works is used, and undefined means not to listen. */
  listenAt: (Address | undefined)[];
  /** The date to go back to. Without it, the newest root is wanted. */
  at?: number;
  leftOut?: LeftOut;
}

export interface RootSearchResult {
  root: Root;
  /** It is the root of the date asked for, and not the newest. */
  isRolledBack: boolean;
  /** The newest root of each holder that answered. The recovered node may write over these, and no later ones. */
  newestRoots: Root[];
  /** The numbers of the newest roots that are damaged. */
  damagedSeqs: number[];
  /** The root's peers, each where it was found. */
  peers: Peer[];
  /** The names of the root's peers that did not answer. */
  silent: string[];
  /** The ids of the holders that answered. */
  answered: Set<string>;
  witnesses: Witnesses;
  listening: Address | undefined;
}

/** The newest root that any holder had at the date, or else the newest of all. Undefined if no holder has one. */
function chooseRoot(
  surveys: RootSurvey[],
): Pick<RootSearchResult, 'root' | 'isRolledBack' | 'newestRoots' | 'damagedSeqs'> | undefined {
  const newestRoots = surveys.flatMap(({ newest }) => newest ?? []).sort(compareRoots);
  const newest = newestRoots.at(-1);
  if (!newest) return undefined;
  const rootAtDate = surveys
    .flatMap(({ atDate }) => (atDate && !atDate.isAfterDate ? atDate.root : []))
    .sort(compareRoots)
    .at(-1);

  const damagedSeqs = surveys.flatMap(({ damagedSeq }) => damagedSeq ?? []);
  const isRolledBack = !!rootAtDate && rootAtDate.id !== newest.id;
  return { root: rootAtDate ?? newest, isRolledBack, newestRoots, damagedSeqs };
}

/** What a root says of a peer, with the place where it answered this time. */
function whereFound(peer: Peer, found: Peer | undefined): Peer {
  if (peer.kind === 'folder') return found?.kind === 'folder' ? { ...peer, path: found.path } : peer;
  return found?.kind === 'node' ? { ...peer, addresses: dialable([...found.addresses, ...peer.addresses]) } : peer;
}

/** Starts the network at the first place that works, and returns that place. Only a failure at the last is thrown. */
async function listenSomewhere(network: Network, places: (Address | undefined)[]): Promise<Address | undefined> {
  for (const place of places.slice(0, -1)) {
    const isListening = await network.start(place).then(
      () => true,
      () => false,
    );
    if (isListening) return place;
  }
  await network.start(places.at(-1)).catch((cause: unknown) => {
    if (!(cause instanceof DibsError)) throw cause;
    // Its advice is about a setting, and there is no node yet that has any.
    const [problem] = cause.message.split('\n');
    throw new DibsError(`${problem}\nChoose another address with --listen HOST:PORT.`, { cause });
  });
  return places.at(-1);
}

/**
 * Finds the root to recover from. It connects as a guest, which writes nothing, and keeps its contracts in memory.
 *
 * Each holder that connects is asked for its roots. A root names all the holders of its time, so each answer may lead
 * to holders that the kit does not know, and those are asked in turn. The first root found may be out of date, so while
 * the silent holders could have a newer one, it waits for passive peers to call. When the wait is over it takes the best
 * root that it has, and names the holders that were silent.
 * @throws DibsError if no holder shows a root, and NewerFormat if one has a root that this version cannot read.
 */
export function findRoot(search: Search): Promise<RootSearchResult> {
  const { identity, env } = search;
  return withController([search.signal], async (controller) => {
    const { signal } = controller;
    const contracts = stateIn(contractsSchema.parse({ peers: search.known }));
    // Whoever calls, or answers at a given address, may be a holder. It gets a contract so that it will be asked.
    const addPossibleHolder = (hello: Hello, addresses: string[] = []): Promise<void> =>
      contracts.update((draft) => {
        const known = draft.peers.find(({ id }) => id === hello.fingerprint);
        if (known?.kind === 'node') known.addresses = dialable([...addresses, ...known.addresses]);
        else
          addPeer(
            draft,
            newNodePeer({
              id: hello.fingerprint,
              name: hello.name,
              addresses,
              mode: addresses.length > 0 ? 'active' : 'passive',
            }),
          );
      });
    const settings = { finders: search.finders, addresses: [], listen: 'none', pollIntervalMs: 5000 };
    const guest = { identity, contracts, env, settings: () => settings, isGuest: () => true, leftOut: search.leftOut };
    const finders = new Finders(guest, () => network);
    const network: Network = new Network({
      ...guest,
      name: 'recovery',
      startTransport: search.startTransport,
      throttles: { up: new Throttle(env.clock), down: new Throttle(env.clock) },
      otherRoutes: finders,
      heldFor: () => {
        throw new Refusal('no-contract', 'It holds nothing.');
      },
      onUnknownCaller: addPossibleHolder,
    });
    const directory = new Directory(contracts, network, () => 0, env);
    const surveys = new Map<string, RootSurvey>();
    const asked = new WeakSet<Holder>();
    const problems = new Map<string, unknown>();
    const tasks = new TaskGroup();
    let running = 0;
    // Runs a request in the background. Its failure is kept, to explain the result if no root is found.
    const track = (name: string, task: Promise<unknown>): void => {
      running++;
      tasks.add(
        task
          .catch((error) => problems.set(name, error))
          .finally(() => {
            running--;
            directory.changes.notify();
          }),
      );
    };
    const survey = async (id: string, holder: Holder): Promise<void> => {
      const found = await surveyRoots(
        holder,
        identity,
        search.at === undefined ? undefined : env.clock.now() - search.at,
        signal,
      );
      surveys.set(id, found);
      // Add the peers that these roots name. For one that is known, keep the addresses or the path that we have.
      await contracts.update((draft) => {
        for (const peer of [found.atDate?.root, found.newest].flatMap((root) => root?.node.peers ?? [])) {
          const position = draft.peers.findIndex((each) => each.id === peer.id);
          if (position < 0) draft.peers.push(peer);
          else if (peer.kind === 'node' || surveys.has(peer.id))
            draft.peers[position] = whereFound(peer, draft.peers[position]);
        }
      });
      directory.call();
    };
    // Each connection is asked once. A holder whose answer broke off is asked again when it connects anew.
    const askNewcomers = (): void => {
      for (const { id, name, holder } of directory.entries()) {
        if (!holder || asked.has(holder) || surveys.has(id)) continue;
        asked.add(holder);
        track(name, survey(id, holder));
      }
    };

    const stopAsking = directory.changes.listen(askNewcomers);
    try {
      finders.start();
      const listening = await listenSomewhere(network, search.listenAt);
      directory.start();
      for (const address of search.addresses) {
        track(
          address,
          network.dial([address], { beforeServing: (hello) => addPossibleHolder(hello, [address]) }, signal),
        );
      }
      const isQuiet = (): boolean =>
        running === 0 && !directory.entries().some(({ presence }) => presence === 'connecting');
      const startedAt = env.clock.elapsed();
      // A call can arrive at this machine's port, or through a relay.
      const longestWaitMs = async (): Promise<number> =>
        search.waitMs ?? (listening || (await finders.takesRelayedCalls(signal)) ? PASSIVE_WAIT_MS : 0);
      for (;;) {
        await directory.changes.until(isQuiet, { signal });
        const chosen = chooseRoot([...surveys.values()]);
        // Once there is a root, only the holders that it names count towards the quorum.
        const wanted = directory
          .entries()
          .filter(({ id }) => chosen?.root.node.peers.some((peer) => peer.id === id) ?? true);
        const silent = wanted.filter(({ id }) => !surveys.has(id));
        const hasQuorum = chosen && wanted.length - silent.length >= quorumOf(chosen.root, wanted.length);
        // A peer that only the kit names may have joined since this root, and be the only one with a later root.
        const isOnlyInKit = (id: string): boolean =>
          search.known.some((peer) => peer.id === id) && !wanted.some((each) => each.id === id);
        const joinedSince = directory
          .entries()
          .filter(({ id, passive }) => passive && !surveys.has(id) && isOnlyInKit(id));
        // A holder whose root is much older had been away already, and the owner may have gone on without it.
        const behind = wanted.filter(({ id }) => {
          const newest = surveys.get(id)?.newest;
          return chosen && newest && mayHaveBeenGivenUp(newest, chosen.newestRoots.at(-1)!.time);
        });
        // A quorum alone may leave room for a newer state, and the verdict may have promised just that one.
        const isEnough =
          hasQuorum &&
          joinedSince.length === 0 &&
          !couldHideNewer(chosen.root, wanted.length, silent.length + behind.length) &&
          !mayHaveBeenGivenUp(chosen.root, env.clock.now());
        // Holders that can be dialled have been tried, so they are waited for only if the user gave a time to wait.
        const awaited = [...silent, ...joinedSince]
          .filter(({ id, passive }) => !network.isLeftOut(id) && (passive || search.waitMs !== undefined))
          .map(({ name }) => name);
        // With no peer and no address to go by, the only hope is that some peer calls.
        const expectsCalls = awaited.length > 0 || (wanted.length === 0 && search.addresses.length === 0);
        const answers = surveys.size;
        const ms = isEnough || !expectsCalls ? 0 : startedAt + (await longestWaitMs()) - env.clock.elapsed();
        if (ms > 0) {
          search.onWaiting?.(awaited.length > 0 ? awaited : ['any peer']);
          const limit = { clock: env.clock, ms };
          const hasNewAnswer = await directory.changes.until(() => surveys.size > answers, { signal, limit });
          if (hasNewAnswer) continue;
        }
        // Recovering from an older root would bury whatever a newer dibs has backed up.
        const newer = [...problems.values()].find((error) => error instanceof NewerFormat);
        if (newer) throw newer;
        if (chosen) {
          const found = (peer: Peer): Peer | undefined =>
            contracts.value.peers.find(({ id }) => id === peer.id && surveys.has(id));
          const peers = chosen.root.node.peers.map((peer) => whereFound(peer, found(peer)));
          const silentNames = peers.filter(({ id }) => !surveys.has(id)).map(({ name }) => name);
          const heard = peers.filter(({ id }) => surveys.get(id)?.newest).length;
          return {
            ...chosen,
            peers,
            silent: silentNames,
            witnesses: { heard, empty: peers.length - heard - silentNames.length, silent: [...silentNames] },
            answered: new Set(surveys.keys()),
            listening,
          };
        }
        for (const peer of contracts.value.peers) {
          if (problems.has(peer.name)) continue;
          const problem = surveys.has(peer.id)
            ? 'it has no backup of this key'
            : (directory.stateOf(peer).problem ?? 'it did not call');
          problems.set(peer.name, problem);
        }
        const tried = [...problems].map(([name, problem]) => `${name} (${reasonOf(problem).replace(/\.$/, '')})`);
        const deadFinders = await deadFindersOf(finders, signal);
        const advice =
          deadFinders.length > 0
            ? `${finderAdvice(deadFinders, 'your peers')} For a disk, add --folder DIR.`
            : 'Bring one online, add --wait TIME for its call, or tell "dibs recover" where one is now with --peer HOST:PORT or --folder DIR.';
        throw new DibsError(
          `No holder with this backup answers${tried.length > 0 ? `: ${listed(tried)}` : ''}.\n${advice}`,
        );
      }
    } finally {
      stopAsking();
      controller.abort();
      directory.stop();
      await network.stop();
      await finders.stop();
      await tasks.settled();
    }
  });
}
