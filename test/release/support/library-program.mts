// A program as a user of the library would write it. It is compiled against the package's types, and then run.
import * as everything from 'dibs';
import { type BackupResult, type Dibs, DibsError, type Events, Interrupted, openNode, UsageError } from 'dibs';

const [dir, source, to] = process.argv.slice(2) as [string, string, string];
const { signal } = new AbortController();

const node: Dibs = await openNode({ dir });
const backup: BackupResult = await node.backup({ paths: [source, `${source}-gone`], full: true, wait: false, signal });
const snapshots = await node.snapshots({ signal });
const restore = await node.restore({
  to,
  snapshot: 'latest',
  at: new Date(Date.now() + 60_000),
  paths: ['*.txt', 'nothing-like-this'],
  replace: 'always',
});
const status = await node.status();
const statusEvent = await new Promise<Events['status']>((resolve) => {
  const stopListening = node.on('status', (event) => {
    stopListening();
    resolve(event);
  });
});
const refusal: unknown = await node.backup({ job: 'unknown' }).catch((error: unknown) => error);
await node.close();

const exported = Object.entries(everything).map(([name, value]) => [name, typeof value]);
console.log(
  JSON.stringify({
    exports: Object.fromEntries(exported),
    errors: {
      'bad input is a UsageError': refusal instanceof UsageError,
      'a UsageError is a DibsError': new UsageError('') instanceof DibsError,
      'Interrupted is a DibsError': new Interrupted() instanceof DibsError,
    },
    results: { backup, snapshots, restore, status, statusEvent },
  }),
);
