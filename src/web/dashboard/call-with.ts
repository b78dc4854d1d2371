import type { Call } from '../../operations/call.js';

/** A caller that takes nothing but the result, with whatever else it wants. */
export function callWith(parts: Partial<Call> & Pick<Call, 'signal'>): Call {
  const refuse = (): never => {
    throw new Error('The dashboard gave this call no stream.');
  };
  return { progress: () => undefined, notice: () => undefined, item: refuse, write: refuse, input: refuse, ...parts };
}
