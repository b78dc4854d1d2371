// Backup, restore and recovery both ways between two network namespaces, one of which drops inbound connections.
// Usage, as root, with iproute2 and nftables: node bench/firewall.js
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { atExit, fetchAndCompare, folder, Machine, randomFiles, report } from './peer-rig.js';

const MEGABYTES = 50;
const [OPEN, WALLED] = ['open', 'walled'].map((name) => `dibs-${name}-${process.pid}`);
const RULES = `table inet wall {
  chain input {
    type filter hook input priority 0; policy accept;
    tcp flags & (syn | ack) == syn counter drop
  }
}`;

const ip = (line, input) => execFileSync('ip', line.split(' '), { input, encoding: 'utf8' });
const machineIn = (namespace, name) => new Machine(name, ['ip', 'netns', 'exec', namespace]);
const dropped = () => Number(/packets (\d+)/.exec(ip(`netns exec ${WALLED} nft list ruleset`))[1]);
const took = ({ seconds }) => `${seconds.toFixed(1)} s`;

for (const namespace of [OPEN, WALLED]) {
  ip(`netns add ${namespace}`);
  atExit(() => ip(`netns delete ${namespace}`));
}
ip(`-n ${OPEN} link add wire type veth peer name wire netns ${WALLED}`);
for (const [index, namespace] of [OPEN, WALLED].entries()) {
  ip(`-n ${namespace} address add 192.0.2.${index + 1}/24 dev wire`);
  for (const device of ['lo', 'wire']) ip(`-n ${namespace} link set ${device} up`);
}
ip(`netns exec ${WALLED} nft -f -`, RULES);

// The laptop does not know of its firewall: it listens, and announces an address that nobody can reach.
const [server, laptop] = [machineIn(OPEN, 'server'), machineIn(WALLED, 'laptop')];
await Promise.all([server.init('[::]:6363'), laptop.init('0.0.0.0:6363')]);
await Promise.all([server.start(), laptop.start()]);
const refusal = await server.join(laptop).catch((error) => error);
report(
  `Dialling the laptop fails; its firewall dropped ${dropped()} packets`,
  refusal instanceof Error && dropped() > 0,
);
await laptop.join(server);

const sources = new Map();
for (const owner of [laptop, server]) {
  sources.set(owner, randomFiles(`files-of-${owner.name}`, MEGABYTES));
  const backup = await owner.run('backup', sources.get(owner));
  const restore = await fetchAndCompare(owner, sources.get(owner), 'restore');
  report(
    `The ${owner.name}: ${MEGABYTES} MB ${backup.protection} in ${took(backup)}, restored identical in ${took(restore)}`,
    backup.protection === 'protected',
  );
}

// A change of address on the same port needs no restart, and the laptop finds its way back.
await server.run('config', 'set', 'listen', '192.0.2.1:6363');
await laptop.run('peer', 'edit', 'server', '--our-mode', 'passive');
const [{ mode, online }] = await server.run('peer', 'list');
report(`The laptop asks not to be dialled: it is ${mode} at the server`, mode === 'passive' && online);

const kit = join(folder, 'kit');
await server.run('kit', '--out', kit);
await server.kill();
const before = dropped();
const recovery = await fetchAndCompare(machineIn(OPEN, 'heir'), sources.get(server), 'recover', '--kit', kit);
report(`The server is lost, and recovered identical through the laptop's call in ${took(recovery)}`);
report(`Packets dropped meanwhile: ${dropped() - before}`, dropped() === before);
process.exit();
