import { expect, test } from 'vitest';
import { mountPointsIn } from '../../src/platform/mount-table.js';

test('mount points are read as bytes, with their escapes undone', () => {
  const table =
    '21 1 8:1 / / rw - ext4 /dev/sda1 rw\n22 21 8:1 /other /my\\040d\xff/a\\134040 rw - ext4 /dev/sda1 rw\n';
  expect([...mountPointsIn(table)]).toEqual(['/', '/my d\xff/a\\040']);
});
