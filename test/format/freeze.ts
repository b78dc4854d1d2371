// Makes the stores that are frozen for a format, in the new folder DIBS_FREEZE. docs/format.md has the command.
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import * as openpgp from 'openpgp';
import { expect, test, vi } from 'vitest';
import { toHex } from '../../src/base/bytes.js';
import { DAY } from '../../src/base/clock.js';
import { Identity } from '../../src/crypto/identity.js';
import { listOf, sealList } from '../../src/finder/client/peer-list.js';
import { Registry } from '../../src/finder/service/registry.js';
import { FinderStore } from '../../src/finder/service/store.js';
import { signStatement } from '../../src/finder/statements.js';
import { formatKit } from '../../src/node/kit.js';
import { addPeer, UNLIMITED } from '../../src/peer/contracts/contracts.js';
import { unwrapRoot } from '../../src/peer/holder.js';
import { prepareFolder } from '../../src/peer/store/folder-holder.js';
import { signHello } from '../../src/peer/wire/hello.js';
import { shell } from '../support/file-kinds.js';
import { recordingCall, TestGrid } from '../support/grid.js';
import { filesBelow, noise, scratch } from '../support/scratch.js';
import { needTools } from '../support/tools.js';
import { describeTree, FINDER_URL, FROZEN_AT, HELLO_NONCE, PASSPHRASE, plugIn, SEALED_TEXT, USB } from './frozen.js';
import { vectors } from './vectors.js';

vi.mock('node:os', async (original) => ({ ...(await original()), hostname: () => 'frozen-machine' }));
vi.mock('../../src/platform/accounts.js', async (original) => ({ ...(await original()), accountName: () => 'frozen' }));

/** Each makes a snapshot. The third is removed again, which leaves deleted shards at the holders. */
const EDITS = [
  String.raw`
    echo 'first draft' > notes.txt; echo old > gone; : > empty; echo 'not UTF-8' > $'caf\xe9'
    mkfifo fifo; mkdir -p deep/er nothing; ln -s $'to\xfe' deep/link; echo shared > deep/er/one; ln deep/er/one two
    for at in $(seq 1 10); do echo "island $at" | dd of=holes bs=128K seek=$at status=none; done; truncate -s 2M holes
    setfattr -n user.note -v frozen notes.txt; chmod 750 deep; touch -d '1969-07-20 20:17:40.123456789 UTC' empty`,
  String.raw`echo 'second draft' > notes.txt; rm gone; mkdir many; for at in $(seq 100 299); do : > many/$at; done`,
  String.raw`echo 'a mistake' > notes.txt`,
  String.raw`echo 'last draft' > notes.txt; rm -r many; mv large deep/large`,
];

async function makeGrid() {
  const grid = new TestGrid();
  grid.skip(FROZEN_AT - Date.now());
  const owner = await grid.add('owner');
  await owner.stop();
  await plugIn(owner).start();
  await grid.addHolders(owner, 4);
  const id = await prepareFolder(USB, owner.node.identity.fingerprint, owner.env);
  const folder = { kind: 'folder', id, name: 'usb', comment: '', path: USB, getBytes: UNLIMITED, retiring: false };
  await owner.node.contracts.update((draft) => addPeer(draft, { ...folder, deleteDelayMs: 14 * DAY }));
  return { grid, owner };
}

async function makeSnapshots(grid, owner) {
  const stream = Buffer.from('select 1;\n');
  const input = async function* () {
    yield stream;
  };
  const { snapshot } = await owner.call('backup', { stdin: 'dump.sql' }, recordingCall({ input }));
  const blocks = Array.from({ length: 400 }, (_, at) => [Buffer.from(`block ${at}`), noise(6000)]);
  owner.write({ large: Buffer.concat(blocks.flat()) });
  const watched = [];
  for (const edit of EDITS) {
    grid.skip(DAY);
    shell(owner.paths.watched, edit);
    const made = await owner.call('backup');
    expect(made).toMatchObject({ protection: 'protected', canLose: 2, problems: [] });
    watched.push({ id: made.snapshot, files: describeTree(owner.paths.watched) });
  }
  await owner.call('changeSnapshots', { action: 'pin', snapshots: [watched[0].id] });
  await owner.call('changeSnapshots', { action: 'remove', snapshots: [watched.splice(2, 1)[0].id] });
  await owner.node.grid.flush(owner.node.closing);
  return { stream: { id: snapshot, name: 'dump.sql', sha256: hash('sha256', stream) }, watched };
}

async function makeFinder(grid, { identity, contracts, addresses }) {
  const store = await FinderStore.open(join(grid.folder, 'finder'));
  const registry = await Registry.open({ store, clock: grid.clock, maxNodes: 1, isMember: async () => true });
  const sender = { address: '127.0.0.1', checkFinder() {} };
  const peers = await sealList(listOf(contracts.value.peers, addresses[0], undefined), identity);
  await registry.register(
    await signStatement(identity, 'node', { finder: FINDER_URL, seq: 1, addresses, peers }),
    sender,
  );
  const offer = {
    ...{ finder: FINDER_URL, seq: 2, name: 'frozen', region: 'Svalbard', note: '', contact: '', contracts: 1 },
    ...{ minBytes: 1e9, maxBytes: 1e10, ratio: 1.5, deleteDelayMs: 14 * DAY, talk: 'any', listen: 'any' },
    ...{ nonce: toHex(noise(16)), posted: FROZEN_AT, expires: FROZEN_AT + 30 * DAY },
  };
  await registry.post(await signStatement(identity, 'offer', offer), sender);
  await store.close();
}

async function makeKitsAndSamples(owner) {
  const { identity } = owner.node;
  const options = { type: 'rsa', rsaBits: 2048, userIDs: [{ name: 'Only for tests' }], date: new Date(FROZEN_AT) };
  const rsa = new Identity((await openpgp.generateKey({ ...options, format: 'object' })).privateKey);
  const sealedBy = async (key) => toHex(await key.seal(Buffer.from(SEALED_TEXT)));
  const link = { localId: 'dialler', remoteId: 'listener' };
  const hello = await signHello(identity, 'dialler', link, HELLO_NONCE, {
    ...{ name: 'owner', addresses: ['127.0.0.1:7000'], peer: rsa.fingerprint, guest: false },
    terms: { giveBytes: 1e10, deleteDelayMs: 14 * DAY, passive: false },
  });
  const alone = { name: 'rsa', listen: 'none', peers: [], finders: [], protect: false, now: FROZEN_AT };
  return {
    'kit.txt': await owner.kit(),
    'kit-locked.txt': (await owner.call('kit', { passphrase: PASSPHRASE })).text,
    'kit-rsa.txt': await formatKit({ identity: rsa, ...alone }),
    'samples.json': {
      owner: { fingerprint: identity.fingerprint, sealed: await sealedBy(identity) },
      rsa: { fingerprint: rsa.fingerprint, sealed: await sealedBy(rsa) },
      hello: Object.fromEntries(Object.entries(hello).map(([name, bytes]) => [name, toHex(bytes)])),
    },
  };
}

test('stores can be frozen, with nothing of the machine that made them', async (context) => {
  needTools(context, 'bash', 'tar', 'setfattr');
  const target = resolve(process.env.DIBS_FREEZE ?? join(scratch(), 'frozen'));
  const { grid, owner } = await makeGrid();
  const files = {
    'snapshots.json': await makeSnapshots(grid, owner),
    'vectors.json': await vectors(),
    ...(await makeKitsAndSamples(owner)),
  };
  await makeFinder(grid, owner.node);
  const root = await owner.node.identity.open(unwrapRoot(owner.node.grid.publisher.currentBytes).sealed, 'The root');
  expect(root.includes('frozen-machine')).toBe(true);
  for (const machine of grid.machines) await machine.stop();

  // Level's LOG is for people, and the watched folder is what the snapshots restore, and old roots are most of the size.
  shell(grid.folder, 'rm -r */lock owner/autoBackup/*; find . -name "LOG*" -delete -o -path "*/roots/[2-8]-*" -delete');
  for (const bytes of [root, ...filesBelow(grid.folder).map((path) => fs.readFileSync(path))])
    expect(bytes.includes(grid.folder)).toBe(false);
  // It fails if the folder is there: what is frozen stays.
  fs.mkdirSync(target);
  const anonymous = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner', `--mtime=@${FROZEN_AT / 1000}`];
  execFileSync('tar', ['-czf', join(target, 'stores.tar.gz'), ...anonymous, ...fs.readdirSync(grid.folder)], {
    cwd: grid.folder,
  });
  for (const [name, value] of Object.entries(files))
    fs.writeFileSync(join(target, name), typeof value === 'string' ? value : `${JSON.stringify(value, null, 1)}\n`);
});
