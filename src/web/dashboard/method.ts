import { z } from 'zod';
import type { Client, MethodFor, ParamsOf, ResultOf } from '../../control/api.js';
import type { DibsNode } from '../../node/node.js';
import type { Call } from '../../operations/call.js';
import { checkParams } from '../../operations/operation.js';
import type { Download } from './chosen.js';
import type { Secrets } from './secrets.js';
import type { Tasks } from './tasks.js';

/** What one open dashboard works with. */
export interface DashboardContext {
  node: DibsNode;
  client: Client<'dashboard'>;
  tasks: Tasks;
  links: Secrets<true>;
  /** Each visit has a countersign, by which its page knows this daemon from whoever takes the port after it. */
  visits: Secrets<string>;
  downloads: Secrets<Download>;
}

/** Something that the page may ask. The page takes its types from here. */
export interface Method<Params, Result> {
  /** Never set. It only carries the type of the parameters to the page. */
  params?: Params;
  run(body: unknown, dashboard: DashboardContext, call: Call): Promise<Result>;
}

export function method<Shape extends z.ZodRawShape, Result>(
  shape: Shape,
  run: (params: z.output<z.ZodObject<Shape>>, dashboard: DashboardContext, call: Call) => Result | Promise<Result>,
): Method<z.input<z.ZodObject<Shape>>, Result> {
  const schema = z.object(shape);
  return {
    run: async (body, dashboard, call) => run(checkParams(schema, body), dashboard, call),
  };
}

/** An operation just as it is declared. The page can give the parameters that are listed, and no others. */
export function passedOn<Name extends MethodFor<'dashboard'>, const Key extends keyof ParamsOf<Name> = never>(
  name: Name,
  keys: readonly Key[] = [],
): Method<Pick<ParamsOf<Name>, Key>, ResultOf<Name>> {
  return {
    run: async (body, { client }, call): Promise<ResultOf<Name>> => {
      const given = checkParams(z.record(z.string(), z.unknown()), body);
      const params = Object.fromEntries(keys.map((key) => [key, given[key as string]]));
      return await client(name, params as ParamsOf<Name>, call);
    },
  };
}
