import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SelectionRules } from '../../../src/backup/scan/selection.js';
import { imported, oneJob } from '../../support/bacula.js';
import { scratch } from '../../support/scratch.js';

/** Every folder has these files, and down to the third level these folders. */
const FILES = ['x.o', 'X.O', 'p.jpg', 'tmp', 'keep'];
const FOLDERS = ['a', 'b', 'cache', 'd.o'];

function filesTaken(top, takes, depth = top.split('/').filter(Boolean).length) {
  const at = (name) => `${top.replace(/\/$/, '')}/${name}`;
  const folders = depth < 3 ? FOLDERS.map(at).filter((path) => takes(path, true)) : [];
  return [...FILES.map(at).filter((path) => takes(path, false)), ...folders.flatMap((path) => filesTaken(path, takes))];
}

function fnmatch(pattern, text) {
  if (pattern === '') return text === '';
  if (pattern[0] === '*') return fnmatch(pattern.slice(1), text) || (text !== '' && fnmatch(pattern, text.slice(1)));
  return text !== '' && (pattern[0] === '?' || pattern[0] === text[0]) && fnmatch(pattern.slice(1), text.slice(1));
}

/** What Bacula's file daemon does: the first Options that matches decides, then come the Excludes. */
function takenByBacula({ includes, excluded }) {
  const takes = (options) => (path, isFolder) => {
    for (const { key, text, exclude, ignoreCase } of options) {
      if (key.endsWith(isFolder ? 'File' : 'Dir')) continue;
      const fold = (each) => (ignoreCase ? each.toLowerCase() : each);
      if (key.startsWith('Wild') ? fnmatch(fold(text), fold(path)) : RegExp(text, ignoreCase ? 'i' : '').test(path))
        return !exclude;
    }
    return !excluded.some((pattern) => fnmatch(pattern, path));
  };
  return new Set(includes.flatMap(({ paths, options }) => paths.flatMap((path) => filesTaken(path, takes(options)))));
}

async function takenByDibs({ includes, excluded }, folder = undefined) {
  const yes = (flag) => (flag ? 'yes' : 'no');
  const optionsText = ({ key, text, exclude, ignoreCase }) =>
    `Options { ${key} = ${JSON.stringify(text)}; Exclude = ${yes(exclude)}; IgnoreCase = ${yes(ignoreCase)} }`;
  const files = (paths) => paths.map((path) => `File = "${path}"`);
  const blocks = includes.map(
    ({ paths, options }) => `Include { ${[...options.map(optionsText), ...files(paths)].join('\n')} }`,
  );
  const { config, leftOut } = await imported(
    oneJob(`${blocks.join('\n')}\nExclude { ${files(excluded).join('\n')} }`),
    { folder },
  );
  const { paths, exclude, excludeRegex, includeRegex } = config.jobs[1];
  const tops = paths.filter(
    (path) => !paths.some((other) => other !== path && path.startsWith(other.replace(/\/?$/, '/'))),
  );
  const taken = tops.flatMap((top) => {
    const rules = SelectionRules.forSource(
      { excludeCaches: false, oneFileSystem: false, exclude, excludeRegex, includeRegex },
      top,
    );
    return filesTaken(
      top,
      (path, isFolder) => !rules.exclusionOf(path, { type: isFolder ? 'folder' : 'file', size: 0 } as never),
    );
  });
  return { taken: new Set(taken), isWhole: !leftOut.some(({ reason }) => reason.includes('stay in')) };
}

const drop = (key, text, ignoreCase = false) => ({ key, text, exclude: true, ignoreCase });
const keep = (key, text) => ({ key, text, exclude: false });
const one = (paths, options, excluded = []) => ({ includes: [{ paths, options }], excluded });

test.for(
  Object.entries({
    'files by ending, in any case': one(['/a'], [drop('WildFile', '*.o', true), drop('RegexFile', '\\.(jpg|png)$')]),
    'folders by name and by path': one(['/a', '/b'], [drop('WildDir', '*/cache'), drop('WildDir', '/a/*.o')]),
    'a path that is also a name inside another path': one(
      ['/a', '/srv'],
      [drop('WildFile', '/a/*.o')],
      ['/srv/cache', '/tmp'],
    ),
    'only some files': one(['/'], [keep('WildFile', '*.jpg'), drop('RegexFile', '.*')]),
    'only some folders': one(['/a'], [keep('WildDir', '/a/b*'), drop('RegexDir', '.*')]),
    'an exception before an exclusion': one(['/a'], [keep('Wild', '*/keep')], ['/a/b/*']),
    'options for one Include alone': {
      includes: [
        { paths: ['/a'], options: [drop('WildFile', '*.o'), drop('Wild', '*/cache')] },
        { paths: ['/srv'], options: [] },
      ],
      excluded: [],
    },
  }),
)('%s: the same files as in Bacula', async ([, fileSet]) => {
  const { taken, isWhole } = await takenByDibs(fileSet);
  expect(taken).toEqual(takenByBacula(fileSet));
  expect(isWhole).toBe(true);
});

test('no file that Bacula takes is ever left out', async () => {
  const wildcard = fc.constantFrom(
    '*',
    '*.o',
    '*.jpg',
    '*/cache',
    '*/a',
    '*/b/*',
    '/a',
    '/a/*',
    '/a/b',
    '/b/*.o',
    '/*/tmp',
    '/a/*/keep',
    '/?/b',
    '*a*',
    '/tmp',
  );
  const regex = fc.constantFrom(
    '.*',
    '\\.o$',
    'cache',
    '^/a/[^/]+$',
    '/(a|b)$',
    '^/b',
    'p\\.|/tmp$',
    '/b/',
    '.*\\.[oa]$',
  );
  const rule = (keys, text) =>
    fc.record({
      key: fc.constantFrom(...keys),
      text,
      exclude: fc.constantFrom(true, true, false),
      ignoreCase: fc.boolean(),
    });
  const include = fc.record({
    paths: fc.uniqueArray(fc.constantFrom('/', '/a', '/b', '/cache', '/a/b', '/b/cache', '/d.o/a'), {
      minLength: 1,
      maxLength: 2,
    }),
    options: fc.array(
      fc.oneof(rule(['Wild', 'WildFile', 'WildDir'], wildcard), rule(['Regex', 'RegexFile', 'RegexDir'], regex)),
      { maxLength: 3 },
    ),
  });
  const folder = scratch();
  await fc.assert(
    fc.asyncProperty(
      fc.record({
        includes: fc.array(include, { minLength: 1, maxLength: 2 }),
        excluded: fc.array(wildcard, { maxLength: 2 }),
      }),
      async (fileSet) => {
        const { taken } = await takenByDibs(fileSet, folder);
        expect([...takenByBacula(fileSet)].filter((path) => !taken.has(path))).toEqual([]);
      },
    ),
    { seed: 7, numRuns: 200 },
  );
});

test('other file systems are entered if any Include enters them', async () => {
  const jobOf = async (fileSet) => (await imported(oneJob(fileSet))).config.jobs[1];
  const [stays, enters] = ['Include { File = / }', 'Include { Options { One FS = no }; File = /home }'];
  expect(await jobOf(stays)).toMatchObject({ oneFileSystem: true, excludeCaches: false });
  expect(await jobOf(enters)).toMatchObject({ oneFileSystem: false, excludeRegex: [] });
  expect(await jobOf(stays + enters)).toMatchObject({ oneFileSystem: false, excludeRegex: ['^/(dev|proc|run|sys)/'] });
});
