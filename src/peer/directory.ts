import { SECOND } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Environment } from '../base/environment.js';
import type { HolderId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { State } from '../base/state-file.js';
import { Changes } from '../base/waiting.js';
import { type Contracts, type FolderPeer, isPassive, type Peer } from './contracts/contracts.js';
import type { HolderDirectory, HolderEntry } from './holder.js';
import type { Network } from './network.js';
import { FolderHolder } from './store/folder-holder.js';
import type { Terms } from './store/shard-store.js';

const FOLDER_POLL_MS = 5 * SECOND;
/** A folder whose file system hangs for this many polls is offline. */
const POLLS_OF_SILENCE = LIMITS.silenceMs / FOLDER_POLL_MS;

interface Socket {
  path: string;
  /** Present while the disk is plugged in. */
  folder?: FolderHolder;
  /** Polls since the look that is under way began. */
  looking?: { polls: number };
  /** Whether anyone waits for the look. */
  called: boolean;
}

/** All our holders in one list: peers on the network, and folders, which it watches for being plugged in. */
export class Directory implements HolderDirectory {
  readonly changes = new Changes();
  readonly #sockets = new Map<HolderId, Socket>();
  readonly #looks = new TaskGroup();
  #stop: (() => void)[] = [];
  #cancelPoll: (() => void) | undefined;

  constructor(
    private readonly contracts: State<Contracts>,
    private readonly network: Network,
    private readonly floorBytes: () => number,
    private readonly env: Environment,
  ) {}

  start(): void {
    const onContracts = (): void => {
      this.#lookAtFolders(true);
      this.changes.notify();
    };
    this.#stop = [this.network.changes.listen(() => this.changes.notify()), this.contracts.changes.listen(onContracts)];
    onContracts();
  }

  stop(): void {
    for (const stop of this.#stop.splice(0)) stop();
    this.#cancelPoll?.();
    this.#cancelPoll = undefined;
  }

  entries(): HolderEntry[] {
    return this.contracts.value.peers.map((peer) => {
      const { presence, holder } = this.stateOf(peer);
      const { id, name, retiring, getBytes: quotaBytes } = peer;
      return { id, name, retiring, quotaBytes, passive: isPassive(peer), presence, holder };
    });
  }

  stateOf(peer: Peer): Pick<HolderEntry, 'presence' | 'holder'> & { problem?: string; relayed?: boolean } {
    if (peer.kind === 'node') return this.network.stateOf(peer);
    const socket = this.#sockets.get(peer.id);
    if (socket?.folder) return { presence: 'online', holder: socket.folder.holder };
    return { presence: socket?.called ? 'connecting' : 'offline', problem: `${peer.path} is not plugged in.` };
  }

  call(): void {
    this.#lookAtFolders(true);
    this.network.call();
  }

  /** The folders that are plugged in. */
  folders(): FolderHolder[] {
    return [...this.#sockets.values()].flatMap(({ folder }) => folder ?? []);
  }

  #lookAtFolders(called: boolean): void {
    if (this.#stop.length === 0) return;
    const folders = this.contracts.value.peers.filter((peer) => peer.kind === 'folder');
    for (const [id, { path }] of this.#sockets) {
      if (!folders.some((peer) => peer.id === id && peer.path === path)) this.#sockets.delete(id);
    }
    for (const peer of folders) {
      const socket = this.#sockets.get(peer.id) ?? { path: peer.path, called };
      this.#sockets.set(peer.id, socket);
      socket.called ||= called;
      if (!socket.looking) this.#looks.add(this.#look(peer, socket));
      else if ((socket.looking.polls += called ? 0 : 1) >= POLLS_OF_SILENCE && (socket.folder ?? socket.called)) {
        Object.assign(socket, { folder: undefined, called: false });
        this.changes.notify();
      }
    }
    if (!called) this.#cancelPoll = undefined;
    if (folders.length > 0) this.#cancelPoll ??= this.env.clock.after(FOLDER_POLL_MS, () => this.#lookAtFolders(false));
  }

  async #look({ id, path, ...first }: FolderPeer, socket: Socket): Promise<void> {
    const terms = (): Terms => {
      const now = this.contracts.value.peers.find((peer) => peer.id === id) ?? first;
      return { quotaBytes: now.getBytes, deleteDelayMs: now.deleteDelayMs, floorBytes: this.floorBytes() };
    };
    const unplugged = (): void => {
      if (socket.folder === folder) socket.folder = undefined;
      this.changes.notify();
    };
    const owner = this.network.identity.fingerprint;
    const folder: FolderHolder = socket.folder ?? new FolderHolder({ id, path, owner }, terms, this.env, unplugged);
    socket.looking = { polls: 0 };
    const found = (await folder.isPluggedIn()) ? folder : undefined;
    const changed = found !== socket.folder || socket.called;
    Object.assign(socket, { folder: found, looking: undefined, called: false });
    if (changed) this.changes.notify();
  }
}
