// For worker threads, which run the build.
import { readFileSync } from 'node:fs';
import { touching } from '../../dist/base/pulse.js';

/** Reading a FIFO hangs until somebody writes to it, as a call to a silent disk does. */
export const readText = {
  url: import.meta.url,
  name: 'readText',
  usesDisks: 'once',
  run(path) {
    touching(path);
    return readFileSync(path, 'utf8');
  },
};

export const double = { url: import.meta.url, name: 'double', run: (number) => 2 * number };
