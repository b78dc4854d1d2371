import { Identity } from '../../src/crypto/identity.js';
import { generateKey } from '../../src/crypto/key-file.js';
import { SeededRandom } from './seeded-random.js';
import { inSteadyProcess } from './steady-process.js';

export const KEY_COUNT = 28;
let keys;

async function makeKeys() {
  const made = [];
  while (made.length < KEY_COUNT) {
    const stored = await generateKey(`node ${made.length}`, Date.UTC(2020, 0));
    const identity = new Identity(stored);
    // openpgp.js remembers what it has verified, so a first use takes other turns than later ones.
    await identity.open(await identity.seal(Buffer.of(0)), 'A trial');
    await identity.sign('trial', Buffer.of(0));
    made.push({ stored, identity });
  }
  return made;
}

/** The same keys in every process, made once. */
export const nodeKeys = () => (keys ??= inSteadyProcess(new SeededRandom('keys'), makeKeys));
