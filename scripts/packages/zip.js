import { rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MANIFEST, run } from './stage.js';

const COMMAND = '@"%~dp0node.exe" "%~dp0dist\\cli\\main.js" %*\r\n';

/** A folder `dibs` that runs wherever it is unpacked. Returns the file. */
export function makeZip(app, { name }, out) {
  writeFileSync(join(app, 'dibs.cmd'), COMMAND);
  const file = join(out, `${MANIFEST.name}-${MANIFEST.version}-${name}.zip`);
  rmSync(file, { force: true });
  run(dirname(app), 'zip', '-qr', file, 'dibs');
  return file;
}
