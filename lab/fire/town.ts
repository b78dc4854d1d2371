// Buildings as network namespaces, so that dibs can tell "this network" from "elsewhere" as it does in real life.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { MAIN, User } from '../../test/support/processes.js';
import { needRoot, needTools } from '../../test/support/tools.js';

export interface Building {
  /** The address that all of its machines share, each with ports of its own. */
  host: string;
  /** The process that keeps its namespace alive. */
  pid: number;
}

/** A namespace with no name, which goes when the test does, however that ends: `cat` exits once its input closes. */
async function newNamespace(): Promise<number> {
  const keeper = spawn('unshare', ['--net', 'cat']);
  onTestFinished(() => void keeper.stdin.end());
  let problem = '';
  keeper.stderr.on('data', (text) => (problem += text));
  // The echo shows that `unshare` has left this machine's network. Before that, its id would lead to the real one.
  keeper.stdin.on('error', () => undefined).write('ready\n');
  const isReady = await Promise.race([
    once(keeper.stdout, 'data').then(() => true),
    once(keeper, 'close').then(() => false),
  ]);
  if (!isReady) throw new Error(`No network namespace could be made: ${problem}`);
  return keeper.pid!;
}

const enter = (pid: number): string => `--net=/proc/${pid}/ns/net`;

function runIn(pid: number, ...commands: string[]): void {
  execFileSync('nsenter', [enter(pid), 'sh', '-ec', commands.join('\n')]);
}

/**
 * Gives a function that makes a building, each with a subnet of its own. One router joins them. It has no other
 * interface, so nothing has a route out.
 */
export async function newTown(context): Promise<() => Promise<Building>> {
  needRoot(context);
  needTools(context, 'ip', 'nsenter', 'unshare');
  const router = await newNamespace();
  runIn(router, 'echo 1 > /proc/sys/net/ipv4/ip_forward');
  let count = 0;
  return async () => {
    const number = ++count;
    const [gateway, host] = [`10.0.${number}.1`, `10.0.${number}.2`];
    const pid = await newNamespace();
    runIn(
      router,
      `ip link add street${number} type veth peer name door netns ${pid}`,
      `ip address add ${gateway}/24 dev street${number}`,
      `ip link set street${number} up`,
    );
    runIn(
      pid,
      'ip link set lo up',
      `ip address add ${host}/24 dev door`,
      'ip link set door up',
      `ip route add default via ${gateway}`,
    );
    return { host, pid };
  };
}

/** A user whose every command runs in a building. `nsenter` becomes the command, so its process id is the command's. */
export class Resident extends User {
  constructor(
    name: string,
    readonly building: Building,
  ) {
    super(name);
    this.node = 'nsenter';
    this.main = enter(building.pid);
  }

  spawn(args: string[], options = {}) {
    return super.spawn([process.execPath, MAIN, ...args], options);
  }
}
