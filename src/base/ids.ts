declare const brand: unique symbol;
type Id<Name extends string> = string & { readonly [brand]: Name };

/** HMAC-SHA-256 of a chunk, in hex. */
export type ChunkId = Id<'chunk'>;
/** SHA-256 of a sealed pack, in hex. */
export type PackId = Id<'pack'>;
/** Names one way of coding one pack: 32 hex digits. */
export type LayoutId = Id<'layout'>;
/** `<layout id>.<index>` */
export type ShardName = Id<'shard'>;
/** An OpenPGP v4 fingerprint, in lower-case hex. */
export type Fingerprint = Id<'fingerprint'>;
/** A peer's fingerprint, or the random id of a folder. */
export type HolderId = Fingerprint | Id<'folder'>;
