import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { MANIFEST, run } from './stage.js';

const ARCHITECTURES = { x64: 'amd64', arm64: 'arm64' };

const COMMAND = `#!/bin/sh
home="$(dirname "$(readlink -f "$0")")"
exec "$home/node" "$home/dist/cli/main.js" "$@"
`;

/** Installs the staged folder as /usr/lib/dibs, and the command as /usr/bin/dibs. Returns the file. */
export function makeDeb(app, { cpu }, out) {
  const top = join(dirname(app), 'deb');
  for (const folder of ['DEBIAN', 'usr/bin', 'usr/lib']) fs.mkdirSync(join(top, folder), { recursive: true });
  fs.writeFileSync(join(app, 'dibs'), COMMAND, { mode: 0o755 });
  fs.renameSync(app, join(top, 'usr/lib/dibs'));
  fs.symlinkSync('../lib/dibs/dibs', join(top, 'usr/bin/dibs'));
  const fields = {
    Package: MANIFEST.name,
    Version: MANIFEST.version,
    Architecture: ARCHITECTURES[cpu],
    Maintainer: 'The dibs project',
    'Installed-Size': parseInt(run(top, 'du', '-sk', 'usr')),
    Depends: 'libc6 (>= 2.28), libstdc++6, libgcc-s1',
    Section: 'utils',
    Priority: 'optional',
    Description: MANIFEST.description,
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\n`);
  fs.writeFileSync(join(top, 'DEBIAN/control'), lines.join(''));
  run(top, 'chmod', '-R', 'u+w,go-w,a+rX', '.');
  const file = join(out, `${MANIFEST.name}_${MANIFEST.version}_${fields.Architecture}.deb`);
  run(top, 'dpkg-deb', '--root-owner-group', '-Zxz', '-z1', '--build', '.', file);
  return file;
}
