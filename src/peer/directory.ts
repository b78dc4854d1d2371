import { SECOND } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import type { HolderId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { State } from '../base/state-file.js';
import { Changes } from '../base/waiting.js';
import { type Contracts, type FolderPeer, isPassive, type Peer } from './contracts/contracts.js';
import { siteOf } from './contracts/sites.js';
import type { Connection, HolderDirectory, HolderEntry } from './holder.js';
import { LEFT_OUT } from './left-out.js';
import type { Network } from './network.js';
import { FolderHolder } from './store/folder-holder.js';
import { lookAtFolder } from './store/folder-medium.js';
import type { Terms } from './store/shard-store.js';

const FOLDER_POLL_MS = 5 * SECOND;
/** A folder whose file system hangs for this many polls is offline. */
const POLLS_OF_SILENCE = LIMITS.silenceMs / FOLDER_POLL_MS;

/** What is known of one folder holder. A probe reads the folder's marker file to see whether its disk is there. */
interface FolderState {
  path: string;
  /** Present while the disk is plugged in. */
  folder?: FolderHolder;
  /** What the last probe found at the path, with the marker if `folder` is present and else without. */
  medium?: string;
  /** Its disk has stopped answering. */
  isSilent?: boolean;
  /** The probe that is under way, with the number of polls since it began. */
  probe?: { polls: number };
  /** Someone waits for the next probe's outcome, so the folder shows as `connecting` rather than `offline`. */
  isAwaited: boolean;
}

/** All our holders in one list: peers on the network, and folders, which it watches for being plugged in. */
export class Directory implements HolderDirectory {
  readonly changes = new Changes();
  readonly #folderStates = new Map<HolderId, FolderState>();
  readonly #probes = new TaskGroup();
  #unsubscribers: (() => void)[] = [];
  #cancelPoll: (() => void) | undefined;

  constructor(
    private readonly contracts: State<Contracts>,
    private readonly network: Network,
    private readonly floorBytes: () => number,
    private readonly env: Environment,
    /** The state folder. Without it, an erased disk is not told from one that is unplugged. */
    private readonly home?: string,
  ) {}

  start(): void {
    const onContracts = (): void => {
      this.#probeFolders(true);
      this.changes.notify();
    };
    this.#unsubscribers = [
      this.network.changes.listen(() => this.changes.notify()),
      this.contracts.changes.listen(onContracts),
    ];
    onContracts();
  }

  stop(): void {
    for (const stop of this.#unsubscribers.splice(0)) stop();
    this.#cancelPoll?.();
    this.#cancelPoll = undefined;
  }

  entries(): HolderEntry[] {
    return this.contracts.value.peers.map((peer) => {
      const { presence, holder, medium, isDisplaced = false } = this.stateOf(peer);
      const { id, name, retiring, getBytes: quotaBytes } = peer;
      return {
        id,
        name,
        retiring,
        quotaBytes,
        site: siteOf(peer),
        isRemote: peer.kind === 'node',
        passive: isPassive(peer),
        presence,
        isDisplaced,
        medium,
        holder,
      };
    });
  }

  stateOf(peer: Peer): Connection {
    if (this.network.isLeftOut(peer.id)) return { presence: 'offline', problem: LEFT_OUT };
    if (peer.kind === 'node') return this.network.stateOf(peer);
    const state = this.#folderStates.get(peer.id);
    const medium = state?.medium;
    if (state?.folder) return { presence: 'online', holder: state.folder.holder, medium };
    return {
      presence: state?.isAwaited ? 'connecting' : 'offline',
      medium,
      problem: `${peer.path} ${state?.isSilent ? 'does not answer' : 'is not plugged in'}.`,
    };
  }

  call(): void {
    this.#probeFolders(true);
    this.network.call();
  }

  /** The folders that are plugged in. */
  folders(): FolderHolder[] {
    return [...this.#folderStates.values()].flatMap(({ folder }) => folder ?? []);
  }

  /**
   * Starts a probe of each folder that has none under way, and schedules the next poll.
   * @param isRequested True if someone asked for this, and false for the regular poll.
   */
  #probeFolders(isRequested: boolean): void {
    if (this.#unsubscribers.length === 0) return;
    const folders = this.contracts.value.peers
      .filter((peer) => peer.kind === 'folder')
      .filter(({ id }) => !this.network.isLeftOut(id));
    for (const [id, { path }] of this.#folderStates) {
      if (!folders.some((peer) => peer.id === id && peer.path === path)) this.#folderStates.delete(id);
    }
    for (const peer of folders) {
      const state = this.#folderStates.get(peer.id) ?? { path: peer.path, isAwaited: isRequested };
      this.#folderStates.set(peer.id, state);
      state.isAwaited ||= isRequested;
      if (!state.probe) {
        this.#probes.add(this.#probe(peer, state));
        continue;
      }
      // A probe of a hung file system takes long. No second one is started, and the folder goes offline.
      if (!isRequested) state.probe.polls++;
      if (state.probe.polls >= POLLS_OF_SILENCE && (state.folder ?? state.isAwaited)) {
        state.folder = undefined;
        state.medium = undefined;
        state.isAwaited = false;
        state.isSilent = true;
        this.changes.notify();
      }
    }
    if (!isRequested) this.#cancelPoll = undefined;
    if (folders.length > 0) this.#cancelPoll ??= this.env.clock.after(FOLDER_POLL_MS, () => this.#probeFolders(false));
  }

  async #probe({ id, path, ...initialTerms }: FolderPeer, state: FolderState): Promise<void> {
    const terms = (): Terms => {
      const current = this.contracts.value.peers.find((peer) => peer.id === id) ?? initialTerms;
      return { quotaBytes: current.getBytes, deleteDelayMs: current.deleteDelayMs, floorBytes: this.floorBytes() };
    };
    const unplugged = (): void => {
      if (state.folder === folder) {
        state.folder = undefined;
        state.medium = undefined;
      }
      this.changes.notify();
    };
    const owner = this.network.identity.fingerprint;
    const folder: FolderHolder = state.folder ?? new FolderHolder({ id, path, owner }, terms, this.env, unplugged);
    state.probe = { polls: 0 };
    const { hasMarker, medium, isSilent } = await lookAtFolder({ id, path, owner }, this.home, this.env);
    const found = hasMarker ? folder : undefined;
    if (found) found.seenAt = this.env.clock.now();
    const changed = found !== state.folder || medium !== state.medium || state.isAwaited;
    state.medium = medium;
    state.isSilent = isSilent;
    state.folder = found;
    state.probe = undefined;
    state.isAwaited = false;
    if (changed) this.changes.notify();
  }
}
