// What users give: kits, keys, schedules, and the settings of other tools.
import assert from 'node:assert';
import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { constants, deflateRawSync } from 'node:zlib';
import { decode } from 'cborg';
import fc from 'fast-check';
import * as openpgp from 'openpgp';
import { nameGlob } from '../../dist/backup/browse/path-patterns.js';
import { decodePatterns, doubtAbout, patternsIn } from '../../dist/backup/scan/pattern-lists.js';
import { KiB, MiB } from '../../dist/base/bytes.js';
import { LIMITS } from '../../dist/base/limits.js';
import { encodeCbor, encodeRecord } from '../../dist/base/records.js';
import { parseConfig, warningsIn } from '../../dist/config/config.js';
import { ConfigDraft } from '../../dist/config/import-config.js';
import { encryptInPlace } from '../../dist/crypto/cfb.js';
import { signerOf } from '../../dist/crypto/identity.js';
import { parseKey } from '../../dist/crypto/key-file.js';
import { importBacula } from '../../dist/jobs/import/bacula.js';
import { parseDibsrc } from '../../dist/jobs/import/dibsrc.js';
import { parseSchedule } from '../../dist/jobs/schedule.js';
import { loadKey } from '../../dist/node/create-node.js';
import { formatKitBlock, parseKitBlock } from '../../dist/node/kit-text.js';
import { parseKit } from '../../dist/node/kit.js';
import { newNodePeer } from '../../dist/peer/contracts/contracts.js';
import { mutatedBytes, mutatedText } from './mutations.js';
import { fixture, identity, mutatedCbor, packet, withChecksum } from './samples.js';

const PASSPHRASE = 'passphrase';
const ask = async () => PASSPHRASE;
const kitText = fixture('format-1/kit.txt');
const bodyOf = (text) => decode(parseKitBlock(String(text), 'It').subarray(0, -4)).body;
const bodies = [bodyOf(kitText), bodyOf(fixture('format-1/kit-rsa.txt'))];
const kitOf = (record) => Buffer.from(formatKitBlock(withChecksum('kit', record)));
const kitAround = (body, locked = false) => kitOf(encodeRecord({ locked, body }));

async function readKit(text) {
  const kit = await parseKit(text, 'The kit', ask);
  kit.peers.forEach(newNodePeer);
  return kit;
}

/** The quickest key derivation, so that many can be tried. */
const config = { s2kIterationCountByte: 0 };
const locking = await openpgp.encrypt({
  message: await openpgp.createMessage({ binary: bodies[0] }),
  passwords: PASSPHRASE,
  format: 'binary',
  config,
});
const lock = locking.subarray(0, 2 + locking[1]);
const protectedKey = await openpgp.encryptKey({ privateKey: identity.key, passphrase: PASSPHRASE, config });

/** A kit that has these packets under the passphrase. */
async function kitLocking(packets) {
  const message = await openpgp.readMessage({ binaryMessage: locking });
  const [{ data: key }] = await openpgp.decryptSessionKeys({ message, passwords: PASSPHRASE });
  const checked = Buffer.concat([Buffer.alloc(18), packets, Buffer.of(0xd3, 20)]);
  const bytes = new Uint8Array(Buffer.concat([checked, hash('sha1', checked, 'buffer')]));
  encryptInPlace(bytes, key);
  return kitAround(Buffer.concat([lock, packet(18, Buffer.of(1), bytes)]), true);
}

/** A compressed packet that holds a literal one with that many MiB of zeros. */
function compressedZeros(count) {
  const deflated = (bytes) => deflateRawSync(bytes, { finishFlush: constants.Z_FULL_FLUSH });
  const zeros = Array(count).fill(deflated(Buffer.alloc(MiB)));
  return packet(8, Buffer.of(1), deflated(Buffer.from('\xafb\0\0\0\0\0', 'latin1')), ...zeros, Buffer.of(3, 0));
}

function readSchedule(text) {
  const schedule = parseSchedule(text);
  for (const after of [Date.UTC(2025, 2, 30), Date.UTC(2099, 11, 31)]) assert(!(schedule.next(after) <= after));
}

const SCHEDULES = [
  ...[
    'full 1st sun at 2:05',
    'Level=Differential 2nd-5th fri-mon w01-w53 at 11:05pm',
    'hourly at 0:05 jan-mar lastday',
  ],
  ...['5 2 * * 1-6', 'cron */15 0-23/2 L feb,dec sun#2', '0 0 15W * 5L', '@weekly', 'every 6h', 'every 1.5 weeks'],
];
const SCHEDULE_WORDS = [
  ...'*/-,:#?@+. 0LW',
  '00',
  '29',
  '31',
  '60',
  '1e9',
  '9'.repeat(30),
  'feb 30 ',
  'last',
  '1000y',
  '\0',
];

/** Whatever is imported must be a config that dibs reads. */
async function readBacula(text, included = {}) {
  for (const [name, content] of Object.entries({ main: text, ...included })) writeFileSync(name, content);
  const draft = new ConfigDraft('', 'config.toml');
  await importBacula('main', undefined, draft);
  assert.doesNotThrow(() => parseConfig(draft.text, 'config.toml'));
}

// An @ comes only with the name of a file that is here, so that no mutation includes another.
const director = String(fixture('bacula/bacula-dir.conf')).replaceAll('@', '');
const BACULA_WORDS = [
  ...[...'{}=;,"\\#%*[]()|</\n\0', '\n@main\n', '\n@part\n', '\n@none\n', '\n@|command\n', '9'.repeat(30), '\u{1f600}'],
  ...[
    'constructor',
    '__proto__',
    ' {}\n',
    '\nName {}\n',
    '\nJobDefs = Common\n',
    '\nInclude = x\n',
    '\nRunScript = x\n',
  ],
  ...['\nExclude { Options { Wild = * } }\n', '\nOptions { Exclude = yes }\n', '\nRegexDir = "(a"\n', '\nFile = /\n'],
];
const oneJob = (fileSet, more = '') =>
  `Job { Name = j; FileSet = f; ${more} }\nFileSet { Name = f; Include { ${fileSet} } }\n`;
const numbered = (count, textOf) => Array.from({ length: count }, (_, at) => textOf(at)).join('\n');

function readDibsrc(bytes) {
  const draft = new ConfigDraft('', 'config.toml');
  draft.addDibsrc(parseDibsrc(Buffer.from(bytes), 'dibsrc.py'));
  assert.doesNotThrow(() => parseConfig(draft.text, 'config.toml'));
}

const DIBSRC = String.raw`"""Settings"""
import os
dibsAdmin = 'me@example.org'; smtpServer = r"mail.example.org:25"  # a comment
hostname = ("local"
  "host")
daemonPort = 6_363
if os.name: pollInterval = 60
autoBackupDir = '~/\x61uto\u00e9'
recoveryDir = None
redundantPieces = 2L
probePeriod = 1.5e3
defaultContractServerURL = 'http://127.0.0.1:1/finder'
`;
const PYTHON_WORDS = [
  ...'\'"\\()[]{}:;=#\n\t\0',
  '"""',
  '\\x00',
  '\\ud800',
  '\\x7f',
  '1e999',
  '0',
  '$&',
  '::1',
  '\u{1f600}',
];

const PATTERNS = '# litter\n*.tmp\nIcon\r\r\n$HOME/x\nsh:**/{a,b}\n[!a-c]?\\ \n';
const PATTERN_WORDS = [...'\r\n\\$%{},[]!*()|"\0 ', '[[:alpha:]]', '{1..99999999}', '\u{1f600}', '\ufeff'];
const JOB = `[job.db]
before = ["dump 'a|b' | gzip > f", ["sh", "-c", "a || b"]]
exclude = "$HOME/x"
streams = { "one.sql" = "dump | gzip", two.sql = ["dump", "--all"] }
[job.other]
streams = ["three = dump", ["four", "dump"]]
`;

/** Each line is also read as a glob that was typed. */
function readPatterns(text) {
  const job = `job.a.paths = "/a"\njob.a.exclude = ${JSON.stringify(text.toWellFormed())}`;
  for (const pattern of patternsIn(decodePatterns(Buffer.from(text)))) {
    doubtAbout(pattern);
    nameGlob(pattern, false).matches('a/b.tmp', 'b.tmp');
  }
  warningsIn(parseConfig(job, 'config.toml'));
}

export const fuzzed = {
  patterns: { runs: 200, inputs: mutatedText([PATTERNS], [...PATTERN_WORDS, '\x7f']), parse: readPatterns },
  streams: {
    runs: 200,
    inputs: mutatedText([JOB], [...'"\'[]{}=,.|/\\\n', '__proto__', '..', '7', 'true']),
    parse: (text) => warningsIn(parseConfig(text, 'config.toml')),
  },
  'kit: text': {
    runs: 75,
    inputs: mutatedBytes(kitText),
    parse: async (text) => assert.equal((await readKit(text)).key.identity.fingerprint, identity.fingerprint),
  },
  'kit: records under its checksums': {
    runs: 100,
    inputs: fc.oneof(
      mutatedCbor({ v: 1, locked: false, body: bodies[0] }).map(kitOf),
      mutatedCbor(...bodies).map((body) => kitAround(body)),
      mutatedBytes(...bodies.map((body) => decode(body).key)).map((key) =>
        kitAround(encodeCbor({ ...decode(bodies[0]), key })),
      ),
    ),
    parse: readKit,
  },
  'kit: lock': { runs: 50, inputs: mutatedBytes(locking).map((body) => kitAround(body, true)), parse: readKit },
  'key file': {
    runs: 40,
    inputs: mutatedBytes(identity.secretKey, protectedKey.write(), Buffer.from(identity.key.armor())),
    parse: (bytes) => loadKey(bytes, 'The key', ask),
  },
  schedule: { runs: 200, inputs: mutatedText(SCHEDULES, SCHEDULE_WORDS), parse: readSchedule },
  Bacula: {
    runs: 40,
    inputs: fc.oneof(
      { weight: 3, arbitrary: mutatedText([director], BACULA_WORDS) },
      { weight: 1, arbitrary: mutatedBytes(Buffer.from(director)).filter((bytes) => !bytes.includes('@')) },
    ),
    parse: (text) => readBacula(text, { part: 'Name = included' }),
  },
  'dibsrc.py': {
    runs: 75,
    inputs: fc.oneof(mutatedText([DIBSRC], PYTHON_WORDS), mutatedBytes(Buffer.from(DIBSRC))),
    parse: readDibsrc,
  },
};

const ACCEPTED = /^accepted$/;
const NOT_A_KEY = /is not an OpenPGP key/;
const NOT_OURS = /lock of the kit is not one that dibs makes/;
const lockedWith = (...keyPackets) => kitAround(Buffer.concat([...keyPackets, locking.subarray(lock.length)]), true);

export const bombs = {
  'a kit that is locked as the bombs below are': [
    ACCEPTED,
    async () =>
      readKit(
        await kitLocking(packet(8, Buffer.of(1), deflateRawSync(packet(11, Buffer.from('b\0\0\0\0\0'), bodies[0])))),
      ),
  ],
  '512 MiB compressed for the lock of a kit': [NOT_OURS, () => readKit(kitAround(compressedZeros(512), true))],
  '512 MiB compressed under the lock of a kit': [
    /Wrong passphrase/,
    async () => readKit(await kitLocking(compressedZeros(512))),
  ],
  'a compressed packet for the key of a kit': [
    /key cannot be read/,
    () => readKit(kitAround(encodeCbor({ ...decode(bodies[0]), key: compressedZeros(12) }))),
  ],
  '512 MiB compressed in a key file': [
    NOT_A_KEY,
    () => parseKey(Buffer.concat([identity.publicKey, compressedZeros(512)]), 'It'),
  ],
  "512 MiB compressed in a stranger's key or signature": [
    ACCEPTED,
    async () => {
      const [bomb, signature] = [compressedZeros(512), await identity.sign('hello', kitText)];
      assert.equal(await signerOf(Buffer.concat([identity.publicKey, bomb]), 'hello', kitText, signature), undefined);
      assert.equal(await signerOf(identity.publicKey, 'hello', kitText, Buffer.concat([signature, bomb])), undefined);
    },
  ],
  'a kit with 5,000 slow locks': [
    NOT_OURS,
    () => readKit(lockedWith(...Array(5000).fill(packet(3, Buffer.of(4, 9, 3, 8), Buffer.alloc(8), Buffer.of(255))))),
  ],
  'a kit whose lock asks for a GiB, 255 times': [
    NOT_OURS,
    () => readKit(lockedWith(packet(3, Buffer.of(4, 9, 4), Buffer.alloc(16), Buffer.of(255, 1, 20)))),
  ],
  'a key file of carriage returns': [NOT_A_KEY, () => parseKey(Buffer.alloc(MiB, '\r'), 'It')],
  'a schedule of 4 MiB': [/longer than 500/, () => readSchedule('1,'.repeat(2 * MiB))],
  'Bacula: blocks in blocks': [/nested more than 16 deep/, () => readBacula('A {'.repeat(10_000))],
  'Bacula: a file that includes itself': [/includes itself/, () => readBacula('@part', { part: '@main' })],
  'Bacula: includes that fan out': [
    /more than 5000 files/,
    () =>
      readBacula(
        '@0',
        Object.fromEntries(Array.from({ length: 10 }, (_, at) => [at, at < 9 ? `@${at + 1}\n`.repeat(10) : ''])),
      ),
  ],
  'Bacula: four million marks': [/more than 500000 words/, () => readBacula(';'.repeat(4 * MiB))],
  'Bacula: a path of a million folders': [/a value is longer/, () => readBacula(oneJob(`File = ${'/a'.repeat(MiB)}`))],
  'Bacula: 10,000 jobs on 10,000 JobDefs in a row': [
    /JobDefs go more than 16 deep/,
    () => readBacula(numbered(10_000, (at) => `Job{JobDefs=0}JobDefs{Name=${at};JobDefs=${at + 1}}`)),
  ],
  'Bacula: 30,000 runs on days that never come': [
    ACCEPTED,
    () => readBacula(`${oneJob('File = /a', 'Schedule = s')}Schedule { Name = s\n${'Run = feb 30\n'.repeat(30_000)} }`),
  ],
  'dibsrc.py: brackets in brackets': [
    /never closed/,
    () => readDibsrc(`hostname = ${'('.repeat(LIMITS.configBytes - 20)}`),
  ],
  'dibsrc.py: one long value': [
    ACCEPTED,
    () => readDibsrc(`dibsAdmin = hostname\nhostname = '${'1.'.repeat(100 * KiB)}'`),
  ],
};
