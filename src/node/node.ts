import { hostname } from 'node:os';
import { holdersNeeded } from '../backup/repository/each-pack.js';
import { Repository } from '../backup/repository/repository.js';
import { syncCatalog } from '../backup/repository/sync-catalog.js';
import { Semaphore } from '../base/concurrency.js';
import { type Database, isDatabaseDamage } from '../base/database.js';
import type { Environment } from '../base/environment.js';
import { Interrupted, reasonOf } from '../base/errors.js';
import type { HolderWait } from '../base/pack-store.js';
import { openStateFile, type State } from '../base/state-file.js';
import { Changes, newController } from '../base/waiting.js';
import { rawOf } from '../base/raw-path.js';
import type { Config } from '../config/config.js';
import { watchedFolderOf } from '../config/folders.js';
import type { Paths } from '../config/paths.js';
import { readConfig } from '../config/read-config.js';
import type { Settings } from '../config/settings.js';
import { deriveKeys } from '../crypto/hashes.js';
import type { Identity } from '../crypto/identity.js';
import type { PassphraseSource } from '../crypto/key-file.js';
import { deadFindersFor } from '../finder/client/dead-finders.js';
import { Finders } from '../finder/client/finders.js';
import { Market } from '../finder/client/market.js';
import { PartnerSearcher } from '../finder/client/partner-search.js';
import type { Grid } from '../grid/grid.js';
import { type GridCache, loadGridCache, openGrid } from '../grid/open-grid.js';
import type { GridSettings, NeededPacks } from '../grid/settings.js';
import { newestHead, type Writer } from '../grid/writer-file.js';
import { History } from '../jobs/history.js';
import { Runner } from '../jobs/runner.js';
import { addressesOf, formatAddress } from '../peer/addresses.js';
import type { Contracts } from '../peer/contracts/contracts.js';
import { Directory } from '../peer/directory.js';
import type { LeftOut } from '../peer/left-out.js';
import { Network } from '../peer/network.js';
import { HeldShards } from '../peer/store/held.js';
import { Throttle } from '../peer/wire/throttle.js';
import type { StartTransport } from '../peer/wire/transport.js';
import { Activities } from './activities.js';
import { CatalogIncomplete, CatalogUnavailable } from './catalog-unavailable.js';
import { type NodeKey, unlockStored } from './create-node.js';
import { DamageCache } from './damage-cache.js';
import { orWayBack } from './damaged-state.js';
import { diskWithReserve } from './disk-reserve.js';
import { FinderEvidence } from './finder-evidence.js';
import { IncomingCalls } from './incoming-calls.js';
import type { KitRoutes } from './kit.js';
import { checkNodeExists, type NodeFile, nodeFileSchema } from './node-file.js';
import { lockNode } from './node-lock.js';
import { discardCacheLater, openCache } from './open-cache.js';
import { Pause } from './pause.js';
import { RunningBackups } from './running-backups.js';
import { ScrubCursors } from './scrub-cursors.js';
import { noteFirstRoot, openSecret, openWriter, readKeyFile } from './open-state.js';
import { openOrRebuildContracts } from './own-root.js';
import { UploadLimits } from './upload-limits.js';

export interface NodeOptions {
  paths: Paths;
  env: Environment;
  startTransport: StartTransport;
  passphrase: PassphraseSource;
  /** Only read the backup, and leave the live node in charge. */
  guest?: boolean;
  /** For a guest that acts out a loss. */
  leftOut?: LeftOut;
}

/**
 * One node, assembled from its state folder: the owner of a backup and a holder for others. It opens offline, and
 * contacts its peers only after `goOnline`.
 */
export class DibsNode {
  readonly paths: Paths;
  readonly env: Environment;
  readonly identity: Identity;
  readonly held: HeldShards;
  readonly network: Network;
  readonly directory: Directory;
  readonly finders: Finders;
  readonly finderEvidence: FinderEvidence;
  readonly market: Market;
  readonly searcher: PartnerSearcher;
  readonly configChanges = new Changes();
  /** Why the config file, as it is now, is not the one in use. */
  configProblem: string | undefined;
  /** Why it does not listen, though it should. */
  listenProblem: string | undefined;
  /** Shared by the daemon and every command that it serves, so that no job runs twice at once. */
  readonly jobs: { history: History; runner: Runner };
  readonly activities = new Activities();
  readonly uploadLimits = new UploadLimits();
  readonly incomingCalls: IncomingCalls;
  readonly backups = new RunningBackups();
  readonly pause: Pause;
  /** One prune runs at a time, and so does one repair. */
  readonly locks = { prune: new Semaphore(), repair: new Semaphore() };
  /** How many restores are under way. Repair gives way to them. */
  activeRestores = 0;
  grid!: Grid;
  repository!: Repository;
  damage!: DamageCache;
  scrubCursors!: ScrubCursors;
  readonly #closing = newController();
  readonly #networkLock = new Semaphore();
  readonly #cleanups: (() => unknown)[] = [];
  #isOnline = false;
  #hasNetwork = false;

  private constructor(
    private readonly options: NodeOptions,
    readonly key: NodeKey,
    readonly state: State<NodeFile>,
    readonly contracts: State<Contracts>,
    public config: Config,
  ) {
    const { env, paths, startTransport } = options;
    this.paths = paths;
    this.env = env;
    this.identity = key.identity;
    this.incomingCalls = new IncomingCalls(env.clock);
    this.pause = new Pause(state, env.clock);
    const history = new History(paths.jobs, env);
    const runner = new Runner({
      node: state.value.name,
      dibsDir: paths.top,
      clock: env.clock,
      closing: this.closing,
      history,
      log: env.log,
      jobs: () => this.config.jobs,
      longRunMs: () => this.settings.checkpoint_every,
    });
    this.jobs = { history, runner };

    const floorBytes = (): number => this.settings.min_free;
    const up = new Throttle(env.clock, () =>
      Math.min(this.settings['bandwidth.up'](env.clock.now()), this.uploadLimits.rateAt(env.clock.now())),
    );
    const down = new Throttle(env.clock, () => this.settings['bandwidth.down'](env.clock.now()));
    this.held = new HeldShards(paths, contracts, floorBytes, env);
    const localNode = {
      identity: key.identity,
      contracts,
      env,
      settings: () => {
        const { finders, listen, poll_interval: pollIntervalMs } = this.settings;
        return { finders, addresses: this.addresses, listen: listen ? formatAddress(listen) : 'none', pollIntervalMs };
      },
      isGuest: () => !!options.guest || !!this.grid.conflict,
      leftOut: options.leftOut,
    };
    this.finders = new Finders(localNode, () => this.network);
    this.network = new Network({
      ...localNode,
      name: state.value.name,
      startTransport: this.incomingCalls.recording(startTransport),
      throttles: { up, down },
      otherRoutes: this.finders,
      isPaused: () => this.pause.stopsHolding,
      heldFor: ({ id }) => this.held.storeOf(id),
      onProposal: (hello) => this.market.onProposal(hello).then(() => this.searcher.updateProgress()),
    });
    this.market = new Market(localNode, this.network, this.finders);
    this.searcher = new PartnerSearcher(this.market, () => this.settings.delete_delay);
    this.directory = new Directory(contracts, this.network, floorBytes, env, paths.top);
    this.finderEvidence = new FinderEvidence(this);
  }

  /** @throws NodeInUse */
  static async open(options: NodeOptions, key?: NodeKey): Promise<DibsNode> {
    const { paths, env } = options;
    await checkNodeExists(paths, env.disk);
    const unlock = await lockNode(paths, env.disk);
    let node: DibsNode | undefined;
    try {
      const config = await readConfig(env.disk, paths.config);
      const state = await orWayBack(openStateFile(env.disk, paths.node, nodeFileSchema), 'node', paths, env.disk);
      key ??= await unlockStored(await readKeyFile(paths, env, state.value.fingerprint), options.passphrase);
      const writer = await openWriter(paths, env, state.value);
      const contracts = await openOrRebuildContracts(paths, writer.value, key.identity, env);
      node = new DibsNode(options, key, state, contracts, config);
      node.#cleanups.push(unlock);
      env.workers.noteWatchedFolder?.(rawOf(watchedFolderOf(node)));
      await node.#assemble(writer);
      return node;
    } catch (error) {
      await (node ? node.close() : unlock());
      throw error;
    }
  }

  get settings(): Settings {
    return this.config.settings;
  }

  /** Where peers can dial this node. */
  get addresses(): string[] {
    const { listen, announce } = this.settings;
    return listen ? (announce ?? addressesOf(listen)) : [];
  }

  /** How a recovery would reach its peers, besides at their addresses. */
  get kitRoutes(): KitRoutes {
    return { finders: this.settings.finders, isDialled: this.addresses.length > 0 };
  }

  /** Aborts when the node begins to close. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /**
   * Starts the network if it is needed, and then the grid. It can be called again, and starts only what is not running
   * yet.
   * @param network `must listen` is for the daemon, and fails if the port cannot be opened. `wanted` starts the network
   * even with no peer to dial. By default, a node whose only holders are folders gets no network.
   */
  goOnline(network?: 'must listen' | 'wanted'): Promise<void> {
    return this.#networkLock.run(async () => {
      if (!this.#hasNetwork && (network || this.contracts.value.peers.some(({ kind }) => kind === 'node'))) {
        this.#cleanups.push(
          () => this.finders.stop(),
          () => this.network.stop(),
          // This stops first, or it would take the closing of the connections for a failure of the finders.
          () => this.finderEvidence.stop(),
        );
        this.finders.start();
        await this.network.start(this.settings.listen).catch((error: unknown) => {
          if (network === 'must listen') throw error;
          // The port cannot be opened. A command can still do its work by dialling out, so it goes on without
          // listening.
          this.listenProblem = reasonOf(error);
          return this.network.start(undefined);
        });
        this.#hasNetwork = true;
        this.finderEvidence.start();
        // These loops resend proposals and look for partners. A daemon starts them here. Without one, `offer accept` or
        // `offer auto` may start them, so closing the node stops them in either case.
        for (const loop of [this.market.retries, this.searcher.searchLoop]) {
          this.#cleanups.push(() => loop.stop());
          if (network === 'must listen') loop.runNow();
        }
      }
      if (this.#isOnline) return;
      this.#isOnline = true;
      this.directory.start();
      this.grid.start();
    }, this.closing);
  }

  /** Makes sure that the local catalog is whole, which needs holders only if the cache was lost. */
  async loadCatalog(holderWait: HolderWait): Promise<void> {
    if (this.repository.catalog.isWhole) return;
    await this.goOnline();
    const failures = await syncCatalog(this.repository, holderWait);
    this.grid.announceWork();
    if (failures.length === 0) return;
    const needs = holdersNeeded(failures);
    const deadFinders = await deadFindersFor(needs, this.contracts.value.peers, this.finders, holderWait.signal);
    if (needs.length > 0) throw new CatalogUnavailable(needs, deadFinders);
    throw new CatalogIncomplete('Part of the catalog cannot be fetched.', ` ${failures[0]!.message}`);
  }

  /**
   * Gets ready to change the backup: learns what the holders have, and that this node is still the writer.
   * @param what `root` is for a change that makes no shard, and so may be made during a pause.
   */
  async prepareToWrite(holderWait: HolderWait, what: 'shards' | 'root' = 'shards'): Promise<void> {
    if (what === 'shards') this.pause.check();
    await this.goOnline();
    await this.grid.refresh(holderWait.signal);
    await this.loadCatalog(holderWait);
    this.grid.checkMayWrite();
  }

  /** Reads the config again. If it has a mistake, or its port cannot be opened, the last good config stays in use. */
  reloadConfig(): Promise<void> {
    return this.#networkLock.run(async () => {
      const before = { config: this.config, addresses: this.addresses.join() };
      try {
        this.config = await readConfig(this.env.disk, this.paths.config);
        const moved = JSON.stringify(this.settings.listen) !== JSON.stringify(before.config.settings.listen);
        if (this.#hasNetwork && moved) await this.network.start(this.settings.listen);
        else if (this.addresses.join() !== before.addresses) this.network.reconnect();
        this.configProblem = undefined;
      } catch (error) {
        this.config = before.config;
        this.configProblem = reasonOf(error);
      }
      if (this.config.text === before.config.text) return;
      this.env.workers.noteWatchedFolder?.(rawOf(watchedFolderOf(this)));
      this.finders.refresh();
      this.configChanges.notify();
      this.grid.observe();
    }, this.closing);
  }

  /** The owner's secret, from which the keys for chunk ids and shard headers come. */
  openSecret(): Promise<Buffer> {
    return openSecret(this.state.value, this.identity, this.paths, this.env);
  }

  /** Call this with every error. If it shows that the cache is damaged, the next start rebuilds the cache. */
  async noteFailure(error: unknown): Promise<void> {
    if (isDatabaseDamage(error)) await discardCacheLater(this.paths.database, this.env);
  }

  /** Tells all work to stop. */
  interrupt(): void {
    this.#closing.abort(new Interrupted('The daemon was stopped.'));
  }

  /**
   * Closes all parts, in the reverse order of their opening, and releases the lock. The callers' work must have ended.
   */
  async close(): Promise<void> {
    this.interrupt();
    // Wait for a `goOnline` or `reloadConfig` that is under way, which could otherwise start something after this.
    await this.#networkLock.run(() => Promise.resolve());
    const failures: unknown[] = [];
    const attempt = (step: () => unknown): Promise<unknown> =>
      Promise.resolve()
        .then(step)
        .catch((error) => failures.push(error));
    // The grid stops first. Otherwise it would see the connections close, and record the holders as absent.
    if (this.#isOnline) await attempt(() => this.grid.stop());
    this.directory.stop();
    for (const step of this.#cleanups.splice(0).reverse()) await attempt(step);
    for (const err of failures) this.env.log.error({ err }, 'Closing the node failed');
  }

  async #assemble(writer: State<Writer>): Promise<void> {
    const { paths, env, identity } = this;
    const secret = await this.openSecret();
    const keys = deriveKeys(secret);
    const nodeRecord = () => ({
      name: this.state.value.name,
      machine: hostname(),
      secret,
      peers: this.contracts.value.peers,
      config: this.config.text,
    });
    this.#cleanups.push(noteFirstRoot(writer, this.state));
    const settings = (): GridSettings => ({
      redundantPieces: this.settings.redundant_pieces,
      dataPieces: this.settings.data_pieces,
      repairAfterMs: this.settings['repair.after'],
      pollIntervalMs: this.settings.poll_interval,
      outboxBytes: this.settings['outbox.limit'],
      isPaused: this.pause.stopsShards,
    });
    const { directory } = this;
    const loadGrid = (database: Database, needs: NeededPacks): Promise<GridCache> =>
      loadGridCache(database, { needs, directory, settings, env });
    const { database, catalog, grid: cache } = await openCache(paths.database, newestHead(writer.value), loadGrid, env);
    this.#cleanups.push(() => database.close());
    this.grid = await openGrid({
      writer,
      cache,
      directory,
      identity,
      nodeRecord,
      spools: {
        outbox: paths.outbox,
        inbox: paths.inbox,
        disk: diskWithReserve(env.disk, () => this.settings.min_free),
      },
      guest: !!this.options.guest,
      needs: catalog,
      settings,
      macKey: keys.shard,
      env,
    });
    await env.disk.remove(paths.scratch);
    this.repository = new Repository({
      store: this.grid,
      catalog,
      keys,
      secretKey: identity.secretKey,
      scratch: paths.scratch,
      env,
    });

    this.scrubCursors = new ScrubCursors(database, env.log);
    this.damage = new DamageCache(this.repository, this.closing);

    // After a conflict this copy dials as a guest, and after a take-over as the node again. Peers must learn that at
    // once, or they would go on calling the wrong machine.
    let hadConflict = !!this.grid.conflict;
    this.#cleanups.push(
      this.grid.writerChanges.listen(() => {
        const hasConflict = !!this.grid.conflict;
        if (hasConflict === hadConflict) return;
        hadConflict = hasConflict;
        this.network.reconnect();
        this.finders.refresh();
      }),
      this.pause.changes.listen(() => {
        this.grid.followPause();
        if (this.pause.stopsHolding) this.network.reconnect();
        else if (this.#hasNetwork) this.network.call();
      }),
    );
  }
}
