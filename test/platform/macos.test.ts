// macOS itself is not run. These stand in for its calls, as its manual describes them.
import { expect, test } from 'vitest';
import { macXattrs } from '../../src/platform/macos/calls.js';
import { whyUnreadable } from '../../src/platform/macos/denied.js';
import { noise } from '../support/scratch.js';

const [NOFOLLOW, ENOATTR, ENOTSUP, EIO] = [1, 93, 45, 5];
const FORK = Buffer.from('com.apple.ResourceFork');

function system(failWith = undefined) {
  const stored = new Map();
  let errno = 0;
  const failing = (number) => ((errno = number), -1);
  // As for a resource fork, what does not fit is cut off.
  const give = (bytes, buffer, room) => (buffer ? bytes.copy(buffer, 0, 0, room) : bytes.length);
  const calls = {
    list: (buffer, room) => give(Buffer.from([...stored.keys()].join('')), buffer, room),
    get: (name, buffer, room) => (stored.has(`${name}`) ? give(stored.get(`${name}`), buffer, room) : failing(ENOATTR)),
    set: (name, value, bytes) => (stored.set(`${name}`, value.subarray(0, bytes)), 0),
    remove: (name) => (stored.delete(`${name}`) ? 0 : failing(ENOATTR)),
  };
  const functionOf =
    (name) =>
    (subject, ...rest) => {
      const [, byFd, action] = /^(f?)(\w+)xattr$/.exec(name);
      expect(rest).toHaveLength({ list: 3, get: 5, set: 5, remove: 2 }[action]);
      expect([`${subject}`, rest.at(-1)]).toEqual(byFd ? ['7', 0] : ['/file\0', NOFOLLOW]);
      return failWith ? failing(failWith) : calls[action](...rest);
    };
  return macXattrs(functionOf, () => errno);
}

test.for([7, '/file'])('attributes of %s are set, read whole, and removed', (file) => {
  const [xattrs, value] = [system(), noise(200_000)];
  xattrs.set(file, FORK, value);
  expect(`${xattrs.list(file)}`).toBe(`${FORK}\0`);
  expect(xattrs.get(file, FORK).equals(value)).toBe(true);
  xattrs.remove(file, FORK);
  expect([xattrs.list(file).length, xattrs.get(file, FORK)]).toEqual([0, undefined]);
});

test('a volume without attributes has none, and any other failure is one', () => {
  expect(system(ENOTSUP).list(7)).toHaveLength(0);
  expect(() => system(EIO).list(7)).toThrow(/EIO/);
});

test('a folder that macOS guards is explained, and a wrong mode is not taken for that', () => {
  expect(whyUnreadable({ code: 'EPERM' }, true)).toContain(`Full Disk Access to ${process.execPath}`);
  expect(whyUnreadable({ code: 'EACCES' }, true)).toBe('permission denied');
  expect(whyUnreadable({ code: 'EPERM' }, false)).toBe('not permitted');
});
