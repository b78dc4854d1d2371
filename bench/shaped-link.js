// How much of a 100 Mbit/s link with 100 ms of round trip a backup and a restore fill, from command to exit.
// Usage: node bench/shaped-link.js [HOLDERS] [MEGABYTES]
import { fetchAndCompare, randomFiles, report } from './peer-rig.js';
import { ShapedLink } from './shaping-proxy.js';

const BITS_PER_SECOND = 100e6;
const [holders = 6, megabytes = 200] = process.argv.slice(2).map(Number);

function describe(bytes, seconds) {
  const share = (bytes * 8) / seconds / BITS_PER_SECOND;
  return [`${(bytes / 1e6).toFixed(0)} MB in ${seconds.toFixed(1)} s, ${(share * 100).toFixed(1)}% of the link`, share];
}

const link = new ShapedLink(BITS_PER_SECOND, 100);
const owner = await link.owner('owner', holders);
const source = randomFiles('source', megabytes);
report(`${megabytes} MB of files, holders: ${holders}, one link of 100 Mbit/s with 100 ms of round trip`);

const { sentBytes, seconds, protection } = await owner.run('backup', source);
const [text, share] = describe(sentBytes, seconds);
report(`Backup (${protection}): shards of ${text}`, share >= 0.8 && protection === 'protected');
report(`  ${(link.up.bytes / 1e6).toFixed(0)} MB crossed the link`);

const restore = await fetchAndCompare(owner, source, 'restore');
report(`Restore (identical): files of ${describe(megabytes * 1e6, restore.seconds)[0]}`);
report(`  ${(link.down.bytes / 1e6).toFixed(0)} MB crossed the link`);
process.exit();
