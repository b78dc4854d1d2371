import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exactTextOf, rawOf } from '../../src/base/raw-path.js';
import { shell } from '../support/file-kinds.js';
import { userWithFolders } from '../support/ready-user.js';

test.for(['a\xff\xfe', '\xf0\x9f\x92\x80\x80', '\xed\xb2\x80', 'caf\xc3\xa9\\xff\xc3'])(
  '%j survives as text',
  (raw) => {
    expect(rawOf(JSON.parse(JSON.stringify(exactTextOf(raw))))).toBe(raw);
  },
);

test.runIf(process.platform === 'linux')('a path that is not UTF-8 can be given as its bytes', async () => {
  const { user, folder } = await userWithFolders();
  const run = (script) =>
    shell(
      folder,
      `set -e; export DIBS_DIR='${user.dir}' HOME='${folder}'; B=$(printf '\\377'); dibs() { '${user.node}' '${user.main}' "$@"; }; ${script}`,
    );
  run(
    String.raw`mkdir odd$B here$B spelled$B; echo bytes > odd$B/bad$B; echo other > "odd$B/bad\xff"; echo h > here$B/h; touch spelled$B/s`,
  );
  run(String.raw`cd here$B; dibs add . ../odd$B '../spelled\xff'; dibs backup`);
  expect(run('dibs cat ~/odd$B/bad$B; cd here$B; dibs cat ./h')).toBe('bytes\nh\n');
  expect(run('dibs cat ~/odd$B/gone$B 2>&1 || true')).toContain(String.raw`odd\xff/gone\xff`);
  const { to, restored } = JSON.parse(run('dibs restore --to out$B --path "b*$B" --json; test -d out$B'));
  expect([to, restored > 0]).toEqual([join(folder, String.raw`out\xff`), true]);
  expect(run('dibs find ad$B')).toContain(String.raw`bad\xff`);
  run('dibs remove odd$B');
  expect(fs.readdirSync(user.watched)).toHaveLength(2);
});
