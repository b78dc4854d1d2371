import { homedir } from 'node:os';
import { toHex } from '../../base/bytes.js';
import { ensure } from '../../base/collections.js';
import { Semaphore } from '../../base/concurrency.js';
import { DibsError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { Lane, PutOptions } from '../../base/pack-store.js';
import { rawOf, type RawPath } from '../../base/raw-path.js';
import { type AddListingChunk, type Content, NO_CONTENT } from '../format/content.js';
import type { Snapshot, SourceSet } from '../format/snapshot.js';
import type { PackingSink } from '../repository/chunk-sink.js';
import { commit } from '../repository/commit.js';
import type { Draft } from '../repository/drafts.js';
import type { Repository } from '../repository/repository.js';
import { type Unfinished, unfinishedBackupOf } from '../repository/unfinished.js';
import { FileStarts } from './file-starts.js';
import { Overlay, type OverlayOptions } from './overlay.js';
import type { ReadSoFar } from './sources.js';
import type { Tree } from './tree-builder.js';

// An unfinished backup is kept twice. Its draft, in the cache, has all that was read, so that the next run skips it. Its
// checkpoint, in the catalog, has the part of that which the holders have, so that a recovery brings it back. A checkpoint
// that named shards in the outbox would hold up every later root until they had crossed the line.

export interface CheckpointParts {
  repository: Repository;
  set: SourceSet;
  previous: Snapshot | undefined;
  sink: PackingSink;
  /** For the checkpoint's own packs. Its lane is that of the sink's listings, and its signal outlasts the scan. */
  put: PutOptions & { lane: Lane };
  /** What the daemon needs to take the backup up again. */
  request: Pick<Draft, 'selection' | 'allowEmpty'> & { full: boolean };
}

/** Keeps the draft and the checkpoint of one backup. */
export class Checkpoints {
  /** What earlier runs have left, if any did. */
  readonly earlier: Unfinished | undefined;
  /** The size of the files that they have read, and that this run need not. */
  carriedBytes = 0;
  starts = new FileStarts();
  fullThrough: RawPath | undefined;
  readonly #id: string;
  readonly #lock = new Semaphore();
  /** The trees of the draft and of the checkpoint. */
  #known: Tree;
  #published: Tree;
  /** What was saved beside the scan. */
  #savedMeanwhile: Content = NO_CONTENT;
  /** The rounds of the scan that have begun since the last draft, and the one that goes on. */
  #rounds: ((add: AddListingChunk) => ReadSoFar)[] = [];
  readonly #wholeLists = { known: new Set<ChunkId>(), published: new Set<ChunkId>() };
  #isResumed: boolean;
  #hasDraft = false;

  constructor(private readonly parts: CheckpointParts) {
    const { repository, set, previous, request } = parts;
    this.earlier = unfinishedBackupOf(repository.catalog, set);
    this.#isResumed = !this.earlier;
    this.#id = this.earlier?.id ?? toHex(repository.env.random.bytes(16));
    this.#known = previous ?? { root: NO_CONTENT, files: 0, bytes: 0, problems: 0 };
    this.#published = this.#known;
    if (request.full) this.fullThrough = this.earlier?.draft?.fullThrough?.toString('latin1') ?? '';
  }

  /** The tree to compare the disk with. */
  get root(): Content {
    return this.#known.root;
  }

  /** The bytes of file data that this run and the earlier ones have added. */
  get addedBytes(): number {
    return ((this.earlier?.draft ?? this.earlier?.checkpoint)?.addedBytes ?? 0) + this.parts.sink.newBytes;
  }

  /** Whether there is anything to keep if the backup ends now. */
  get hasProgress(): boolean {
    const { sink, request, previous } = this.parts;
    // Reading everything again takes long even if nothing has changed.
    return this.#hasDraft || !!this.earlier || sink.newBytes > 0 || (request.full && !!previous);
  }

  /**
   * Takes over what earlier runs have left. None of it is believed, since a holder may have lost a pack, or release 0.1.0
   * may have pruned one: a file counts only if the sink has each of its chunks.
   */
  async resume(signal: AbortSignal, onStep: () => void): Promise<void> {
    const { repository, sink } = this.parts;
    if (!this.earlier) return;
    const { draft, checkpoint } = this.earlier;
    const read = repository.listingReader(signal);
    const accepts = (chunk: ChunkId): boolean => {
      onStep();
      return sink.has(chunk);
    };
    const overlay = new Overlay({ read, add: sink.addListing, accepts });
    const layOver = async (top: Content, beneath: Tree): Promise<Tree> => {
      const tree = await overlay.lay(top, beneath.root);
      await sink.cacheListings();
      return tree;
    };
    if (checkpoint) this.#published = await layOver(checkpoint.root, this.#published);
    this.#known = draft ? await layOver(draft.root, this.#published) : this.#published;
    this.starts = await (await FileStarts.read((draft ?? checkpoint!).starts, read)).cutBy(overlay);
    await sink.cacheListings();
    this.carriedBytes = overlay.taken.bytes;
    if (overlay.rejectedFiles > 0) this.fullThrough &&= '';
    this.#isResumed = true;
  }

  /** Is told of each round of the scan. */
  readonly onRound = (soFar: (add: AddListingChunk) => ReadSoFar): void => void this.#rounds.push(soFar);

  /** Writes a first draft, by which the daemon knows of this backup if the process is killed. */
  noteBegun(): Promise<void> {
    return this.#lock.run(async () => {
      if (!this.#hasDraft) await this.#writeDraft('running');
    });
  }

  /** Brings the draft up to what has been read, and put into packs. */
  saveDraft(state: Draft['state']): Promise<void> {
    return this.#lock.run(async () => {
      const { repository, sink } = this.parts;
      const earlierDraft = this.earlier?.draft;
      if (!this.#isResumed) {
        if (earlierDraft)
          await repository.catalog.drafts.save({ ...earlierDraft, state, time: repository.env.clock.now() });
        return;
      }
      const rounds = this.#rounds.map((soFar) => soFar(sink.addLocalListing));
      this.#rounds = this.#rounds.slice(-1);
      const overlay = this.#draftOverlay();
      for (const { root, inHand } of rounds) {
        this.#known = await this.#lay(overlay, await this.#withSavedMeanwhile(root), this.#known);
        this.starts = this.starts.with(inHand);
      }
      await sink.cacheListings();
      this.starts = await this.starts.cutBy(overlay);
      const through = rounds[0]?.through;
      if (this.fullThrough !== undefined && through && overlay.rejectedFiles === 0) this.fullThrough = through;
      await this.#writeDraft(state);
    });
  }

  /** Makes a checkpoint of the part of the draft that the holders have, if that has grown. */
  publish(): Promise<void> {
    return this.#lock.run(async () => {
      if (this.#isResumed) await this.#publish(this.#known.root, []);
    });
  }

  /** Adds files that were read beside the scan to the draft and the checkpoint. `packs` are those that they need. */
  addSavedMeanwhile(root: Content, packs: Iterable<PackId>): Promise<void> {
    return this.#lock.run(async () => {
      this.#savedMeanwhile = await this.#withSavedMeanwhile(root);
      const saved = this.#savedMeanwhile;
      await this.#publish(saved, packs);
      this.#known = await this.#lay(this.#draftOverlay(), saved, this.#known);
      await this.#writeDraft('running');
    });
  }

  /**
   * The finished tree, with what was saved beside the scan, since its snapshot takes the place of the checkpoint.
   * @param stillThere Gives that without what has been deleted or changed again.
   */
  async complete(tree: Tree, stillThere: () => Promise<Content>): Promise<Tree> {
    const { sink } = this.parts;
    if (this.#savedMeanwhile === NO_CONTENT) return tree;
    const accepts = (chunk: ChunkId): boolean => sink.has(chunk);
    const overlay = this.#overlay({ add: sink.addListing, accepts, laterWins: true, needsAllBeneath: true });
    const { problems, ...rest } = await this.#lay(overlay, await stillThere(), tree);
    return { ...rest, problems: Math.max(problems, tree.problems) };
  }

  /** Whether the checkpoint has a file at a path where this tree has none. */
  async hasPathsBeyond(tree: Pick<Tree, 'root' | 'files'>): Promise<boolean> {
    const overlay = this.#overlay({ add: this.parts.sink.addLocalListing, accepts: () => true });
    return (await this.#lay(overlay, this.#published.root, tree)).files > tree.files;
  }

  #overlay(options: Omit<OverlayOptions, 'read'>, wholeLists?: Set<ChunkId>): Overlay {
    const { repository, put } = this.parts;
    return new Overlay({ ...options, read: repository.listingReader(put.signal) }, wholeLists);
  }

  /** Accepts a chunk that is in a pack of which `isGood` holds. That is asked once for each pack. */
  #inPackThat(isGood: (pack: PackId) => boolean): (chunk: ChunkId) => boolean {
    const verdicts = new Map<PackId, boolean>();
    const { catalog } = this.parts.repository;
    return (chunk) => catalog.locationsOf(chunk).some(({ pack }) => ensure(verdicts, pack, () => isGood(pack)));
  }

  #draftOverlay(): Overlay {
    const { repository, sink } = this.parts;
    const accepts = this.#inPackThat((pack) => repository.store.isUsable(pack));
    return this.#overlay({ add: sink.addLocalListing, accepts }, this.#wholeLists.known);
  }

  async #lay(overlay: Overlay, top: Content, beneath: Pick<Tree, 'root'>): Promise<Tree> {
    await this.parts.sink.cacheListings();
    const tree = await overlay.lay(top, beneath.root);
    await this.parts.sink.cacheListings();
    return tree;
  }

  async #withSavedMeanwhile(root: Content): Promise<Content> {
    if (this.#savedMeanwhile === NO_CONTENT) return root;
    const overlay = this.#overlay({ add: this.parts.sink.addLocalListing, accepts: () => true, laterWins: true });
    return (await this.#lay(overlay, this.#savedMeanwhile, { root })).root;
  }

  #fieldsOf({ root, files, bytes, problems }: Tree, starts: Content): Omit<Draft, 'seq' | 'state'> {
    const { repository, set } = this.parts;
    const { addedBytes } = this;
    const [time, home] = [repository.env.clock.now(), Buffer.from(rawOf(homedir()), 'latin1')];
    return { id: this.#id, time, ...set, root, files, bytes, problems, starts, addedBytes, home };
  }

  async #writeDraft(state: Draft['state']): Promise<void> {
    const { repository, sink, request } = this.parts;
    const fields = this.#fieldsOf(this.#known, this.starts.write(sink.addLocalListing));
    await sink.cacheListings();
    await repository.catalog.drafts.save({
      ...fields,
      seq: repository.store.head.snapshotSeq,
      state,
      selection: request.selection,
      allowEmpty: request.allowEmpty,
      fullThrough: this.fullThrough === undefined ? undefined : Buffer.from(this.fullThrough, 'latin1'),
    });
    this.#hasDraft = true;
  }

  async #publish(top: Content, morePacks: Iterable<PackId>): Promise<void> {
    const { repository, sink, put } = this.parts;
    const { catalog, store } = repository;
    const newPacksOf = (kind: string, packs: PackId[]): PackId[] =>
      packs.filter((pack) => !catalog.kindOf(pack) && catalog.packs.get(pack)?.kind === kind);
    const delivered = new Set(
      newPacksOf('data', [...sink.packs, ...morePacks]).filter((pack) => store.isDelivered(pack)),
    );
    const accepts = this.#inPackThat(
      (pack) =>
        delivered.has(pack) || (!!catalog.kindOf(pack) && !repository.beingPruned.has(pack) && store.isUsable(pack)),
    );
    // What this attempt finds whole counts only if its packs enter the catalog.
    const wholeLists = new Set(this.#wholeLists.published);
    const overlay = this.#overlay({ add: sink.addListing, accepts }, wholeLists);
    const tree = await this.#lay(overlay, top, this.#published);
    if (overlay.taken.files + delivered.size === 0) return;
    const starts = (await this.starts.cutBy(overlay)).write(sink.addListing);

    await sink.cacheListings();
    await sink.flush('listing');
    const listings = newPacksOf('listing', [...sink.packs]);
    await put.lane.untilRecoverable(put.signal);
    // The holders have gone. The next checkpoint will have all of this one.
    if (listings.some((pack) => store.marginOf(pack) < 0)) return;
    const addPacks = [...delivered, ...listings];
    await commit(
      repository,
      () => {
        if (!sink.packsStillExist) throw packsWereDropped();
        return { checkpoint: this.#fieldsOf(tree, starts), addPacks };
      },
      put,
    );
    this.#published = tree;
    this.#wholeLists.published = wholeLists;
  }
}

export const packsWereDropped = (): DibsError =>
  new DibsError('Packs that this backup counted on were dropped meanwhile. Run it again.');
