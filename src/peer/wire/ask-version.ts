import type { Environment } from '../../base/environment.js';
import { DibsError, reasonOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { check } from '../../base/records.js';
import { VERSION } from '../../base/version.js';
import { withController } from '../../base/waiting.js';
import { type Address, formatAddress } from '../addresses.js';
import { Refusal } from '../holder.js';
import { Channel } from './channel.js';
import { greetingSchema, NONCE_BYTES } from './hello.js';
import { Throttle } from './throttle.js';
import type { StartTransport } from './transport.js';

/** Greets the node at an address as a stranger may, which needs neither a key nor a contract. */
export async function askVersion(
  address: Address,
  startTransport: StartTransport,
  { clock, random }: Pick<Environment, 'clock' | 'random'>,
  interrupt: AbortSignal,
): Promise<string> {
  const transport = await startTransport(undefined, (link) => link.close());
  const throttles = { up: new Throttle(clock), down: new Throttle(clock) };
  const refuse = (): Promise<never> => Promise.reject(new Refusal('no-contract', 'It only asks for your version.'));
  try {
    return await withController([interrupt], async (controller) => {
      const { signal } = controller;
      signal.addEventListener(
        'abort',
        clock.after(LIMITS.dialMs, () => controller.abort(new DibsError('it took too long'))),
      );
      const channel = new Channel(await transport.dial(address, signal), refuse, clock, throttles);
      const greeting = { nonce: random.bytes(NONCE_BYTES), version: VERSION };
      const answer = await channel.request('greet', { value: greeting }, signal).finally(() => channel.close('Done.'));
      return check(greetingSchema, answer.value, 'Its greeting').version;
    });
  } catch (cause) {
    interrupt.throwIfAborted();
    const reason = reasonOf(cause).replace(/\.$/, '');
    throw new DibsError(`No dibs answers at ${formatAddress(address)}: ${reason}.\nIs its daemon running?`, { cause });
  } finally {
    await transport.stop();
  }
}
