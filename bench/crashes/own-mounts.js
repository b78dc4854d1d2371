// Starts the script over in a mount namespace of its own, so that its mounts end with it. Import it first.
import { spawnSync } from 'node:child_process';

if (!process.env.DIBS_BENCH_OWN_MOUNTS) {
  const flags = ['--mount', ...(process.getuid() === 0 ? [] : ['--map-root-user'])];
  const env = { ...process.env, DIBS_BENCH_OWN_MOUNTS: '1' };
  const { status, error } = spawnSync('unshare', [...flags, ...process.argv], { env, stdio: 'inherit' });
  if (error) console.error(`This needs Linux and its unshare command. ${error.message}`);
  process.exit(status ?? 1);
}
