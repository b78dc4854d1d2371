import * as openpgp from 'openpgp';

/** What GnuPG 2.2 reads, without compression: packs are compressed already. */
export const OPENPGP_CONFIG: openpgp.PartialConfig = {
  v6Keys: false,
  aeadProtect: false,
  preferredHashAlgorithm: openpgp.enums.hash.sha256,
  preferredSymmetricAlgorithm: openpgp.enums.symmetric.aes256,
  preferredCompressionAlgorithm: openpgp.enums.compression.uncompressed,
  // A key whose expiry was moved has a self-signature that is newer than what it signed before.
  allowInsecureVerificationWithReformattedKeys: true,
  maxDecompressedMessageSize: 1024 * 1024,
  // 256 MiB. The library would let a key file ask for a terabyte.
  maxArgon2MemoryExponent: 18,
};

/** Tells openpgp.js to skip every check against the clock. */
export const ANY_TIME = null as unknown as Date;

/**
 * The date at which dibs uses a key: that of its newest self-signature, when the key was surely valid.
 * So neither an expiry date nor a wrong clock ever stops a backup or a restore.
 */
export function dateOfUse(key: openpgp.Key): Date {
  const signatures = [
    ...key.users.flatMap((user) => user.selfCertifications),
    ...key.subkeys.flatMap((subkey) => subkey.bindingSignatures),
  ];
  return new Date(Math.max(key.getCreationTime().getTime(), ...signatures.map((each) => each.created?.getTime() ?? 0)));
}
