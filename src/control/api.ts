import { withController } from '../base/waiting.js';
import type { Call, Context } from '../operations/call.js';
import { type Caller, type Given, perform, type SomeOperation } from '../operations/operation.js';
import * as operations from './operations.js';

/** The control API: all that can be asked of an open node, by name. */
export const API = operations satisfies Record<string, Pick<SomeOperation, 'callers' | 'params'>>;

type Api = typeof operations;
export type Method = keyof Api;
/** The operations that are open to that caller. */
export type MethodFor<Who extends Caller> = {
  [M in Method]: Who extends Api[M]['callers'][number] ? M : never;
}[Method];
export type ParamsOf<M extends Method> = Given<Api[M]['params']>;
export type ResultOf<M extends Method> = Awaited<ReturnType<Api[M]['run']>>;

/** Makes calls for one kind of caller, wherever the node is. */
export type Client<Who extends Caller = 'command'> = <M extends MethodFor<Who>>(
  method: M,
  params: ParamsOf<M>,
  call: Call,
) => Promise<ResultOf<M>>;

export function operationNamed(name: string): SomeOperation | undefined {
  return Object.hasOwn(API, name) ? API[name as Method] : undefined;
}

/** Calls a node that this process has open. */
export function localClient<Who extends Caller = 'command'>(context: Context, caller = 'command' as Who): Client<Who> {
  const { node } = context;
  return (method, params, call) =>
    withController([call.signal, node.closing], async ({ signal }) => {
      try {
        const { result } = await perform(operationNamed(method)!, { caller, context, params }, { ...call, signal });
        return result as never;
      } catch (error) {
        await node.noteFailure(error);
        // Aborted work can fail with any error. The caller is given the reason for the abort instead.
        signal.throwIfAborted();
        throw error;
      }
    });
}
