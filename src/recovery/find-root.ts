import { MINUTE } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import { DibsError, reasonOf, UsageError } from '../base/errors.js';
import type { HolderWait } from '../base/pack-store.js';
import { NewerFormat } from '../base/records.js';
import { stateIn } from '../base/state-file.js';
import { listed } from '../base/text.js';
import { withController } from '../base/waiting.js';
import { parseConfig } from '../config/config.js';
import type { Identity } from '../crypto/identity.js';
import { Finders } from '../finder/client/finders.js';
import { codeFor } from '../grid/choose-code.js';
import { compareRoots, type Root } from '../grid/root.js';
import { type Surveyed, surveyRoots } from '../grid/survey-roots.js';
import { type Address, dialable } from '../peer/addresses.js';
import { addPeer, contractsSchema, newNodePeer, type Peer } from '../peer/contracts/contracts.js';
import { Directory } from '../peer/directory.js';
import { type Holder, Refusal } from '../peer/holder.js';
import { Network } from '../peer/network.js';
import type { Hello } from '../peer/wire/hello.js';
import { Throttle } from '../peer/wire/throttle.js';
import type { StartTransport } from '../peer/wire/transport.js';

/** A little over the default `poll_interval`, within which a passive peer calls. */
const PASSIVE_WAIT_MS = 11 * MINUTE;

export interface Search extends HolderWait {
  identity: Identity;
  env: Environment;
  startTransport: StartTransport;
  /** From the kit. */
  known: Peer[];
  /** Where some peer is, we do not know which. */
  addresses: string[];
  /** Through these, peers are looked up and relayed. */
  finders: string[];
  /** Tries each until it can listen; undefined is for not listening. */
  listenAt: (Address | undefined)[];
  at?: number;
}

export interface Findings {
  root: Root;
  /** It is the root of the date asked for, and not the newest. */
  isRolledBack: boolean;
  highestSeq: number;
  /** The root's peers, each where it was found. */
  peers: Peer[];
  silent: string[];
  answered: Set<string>;
  listening: Address | undefined;
}

function choose(surveys: Surveyed[]): Pick<Findings, 'root' | 'isRolledBack' | 'highestSeq'> | undefined {
  const newestRoots = surveys.flatMap(({ newest }) => newest ?? []).sort(compareRoots);
  const newest = newestRoots.at(-1);
  if (!newest) return undefined;
  const then = surveys
    .flatMap((survey) => (survey.then && !survey.then.later ? survey.then.root : []))
    .sort(compareRoots)
    .at(-1);
  const highestSeq = Math.max(...newestRoots.map(({ seq }) => seq));
  return { root: then ?? newest, isRolledBack: !!then && then.id !== newest.id, highestSeq };
}

/** A protected snapshot's root is at m + 1 holders, so any k include one. The owner's settings decide k. */
function quorumOf(root: Root, holders: number): number {
  try {
    const { redundant_pieces: redundantPieces, data_pieces: dataPieces } = parseConfig(root.node.config, '').settings;
    return holders - codeFor(holders, 'data', { redundantPieces, dataPieces }).m;
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return holders;
  }
}

/** What a root says of a peer, with the place where it answered this time. */
function whereFound(peer: Peer, found: Peer | undefined): Peer {
  if (peer.kind === 'folder') return found?.kind === 'folder' ? { ...peer, path: found.path } : peer;
  return found?.kind === 'node' ? { ...peer, addresses: dialable([...found.addresses, ...peer.addresses]) } : peer;
}

async function listenSomewhere(network: Network, places: (Address | undefined)[]): Promise<Address | undefined> {
  for (const place of places.slice(0, -1)) {
    if (
      await network.start(place).then(
        () => true,
        () => false,
      )
    )
      return place;
  }
  await network.start(places.at(-1));
  return places.at(-1);
}

/**
 * Asks every holder that it can reach for its roots, as a guest, and follows them to the holders that the kit does
 * not know. It waits for passive peers until enough have answered that one of them must have any published root.
 */
export function findRoot(search: Search): Promise<Findings> {
  const { identity, env } = search;
  return withController([search.signal], async (controller) => {
    const { signal } = controller;
    const contracts = stateIn(contractsSchema.parse({ peers: search.known }));
    const meet = (hello: Hello, addresses: string[] = []): Promise<void> =>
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
    const guest = { identity, contracts, env, settings: () => settings, isGuest: () => true };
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
      onUnknownCaller: meet,
    });
    const directory = new Directory(contracts, network, () => 0, env);
    const surveys = new Map<string, Surveyed>();
    const asked = new WeakSet<Holder>();
    const problems = new Map<string, unknown>();
    const tasks = new TaskGroup();
    let running = 0;
    const track = (name: string, task: Promise<unknown>): void => {
      running++;
      tasks.add(
        task.catch((error) => problems.set(name, error)).finally(() => (running--, directory.changes.notify())),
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
      await contracts.update((draft) => {
        for (const peer of [found.then?.root, found.newest].flatMap((root) => root?.node.peers ?? [])) {
          const at = draft.peers.findIndex((each) => each.id === peer.id);
          if (at < 0) draft.peers.push(peer);
          else if (peer.kind === 'node' || surveys.has(peer.id)) draft.peers[at] = whereFound(peer, draft.peers[at]);
        }
      });
      directory.call();
    };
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
        track(address, network.dial([address], { beforeServing: (hello) => meet(hello, [address]) }, signal));
      }
      const isQuiet = (): boolean =>
        running === 0 && !directory.entries().some(({ presence }) => presence === 'connecting');
      const waitMs = search.waitMs ?? (listening ? PASSIVE_WAIT_MS : 0);
      for (const deadline = env.clock.elapsed() + waitMs; ;) {
        await directory.changes.until(isQuiet, { signal });
        const chosen = choose([...surveys.values()]);
        const wanted = directory
          .entries()
          .filter(({ id }) => chosen?.root.node.peers.some((peer) => peer.id === id) ?? true);
        const silent = wanted.filter(({ id }) => !surveys.has(id));
        const isEnough = chosen && wanted.length - silent.length >= quorumOf(chosen.root, wanted.length);
        const awaited = silent.filter(({ passive }) => passive || search.waitMs !== undefined).map(({ name }) => name);
        const expectsCalls = awaited.length > 0 || (wanted.length === 0 && search.addresses.length === 0);
        const [answers, ms] = [surveys.size, deadline - env.clock.elapsed()];
        if (!isEnough && expectsCalls && ms > 0) {
          search.onWaiting?.(awaited.length > 0 ? awaited : ['any peer']);
          if (await directory.changes.until(() => surveys.size > answers, { signal, limit: { clock: env.clock, ms } }))
            continue;
        }
        const newer = [...problems.values()].find((error) => error instanceof NewerFormat);
        if (newer) throw newer;
        if (chosen) {
          const found = (peer: Peer): Peer | undefined =>
            contracts.value.peers.find(({ id }) => id === peer.id && surveys.has(id));
          const peers = chosen.root.node.peers.map((peer) => whereFound(peer, found(peer)));
          return {
            ...chosen,
            peers,
            silent: peers.filter(({ id }) => !surveys.has(id)).map(({ name }) => name),
            answered: new Set(surveys.keys()),
            listening,
          };
        }
        for (const peer of contracts.value.peers) {
          if (!problems.has(peer.name))
            problems.set(
              peer.name,
              surveys.has(peer.id)
                ? 'it has no backup of this key'
                : (directory.stateOf(peer).problem ?? 'it did not call'),
            );
        }
        const tried = [...problems].map(([name, problem]) => `${name} (${reasonOf(problem).replace(/\.$/, '')})`);
        throw new DibsError(
          `No holder with this backup answers${tried.length > 0 ? `: ${listed(tried)}` : ''}.\nBring one online, say where one is now with --peer HOST:PORT or --folder DIR, or --wait TIME for its call.`,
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
