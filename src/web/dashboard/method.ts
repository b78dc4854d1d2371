import { z } from 'zod';
import { UsageError } from '../../base/errors.js';
import type { Client } from '../../control/api.js';
import type { DibsNode } from '../../node/node.js';
import type { Call } from '../../operations/call.js';
import type { Download } from './chosen.js';
import type { Secrets } from './secrets.js';
import type { Tasks } from './tasks.js';

/** What one open dashboard works with. */
export interface DashboardContext {
  node: DibsNode;
  client: Client;
  tasks: Tasks;
  links: Secrets<true>;
  /** Each visit has a countersign, by which its page knows this daemon from whoever takes the port after it. */
  visits: Secrets<string>;
  downloads: Secrets<Download>;
}

/** Something that the page may ask. The page takes its types from here. */
export interface Method<Params, Result> {
  /** Only its type counts. */
  params?: Params;
  run(body: unknown, dashboard: DashboardContext, call: Call): Promise<Result>;
}

export function method<Shape extends z.ZodRawShape, Result>(
  shape: Shape,
  run: (params: z.output<z.ZodObject<Shape>>, dashboard: DashboardContext, call: Call) => Result | Promise<Result>,
): Method<z.input<z.ZodObject<Shape>>, Result> {
  const schema = z.object(shape);
  return {
    async run(body, dashboard, call) {
      const { data, error } = schema.safeParse(body);
      if (!error) return run(data, dashboard, call);
      const [{ path, message } = { path: [], message: '' }] = error.issues;
      throw new UsageError(`The ${path.join('.') || 'request'} is not valid. ${message}.`);
    },
  };
}

export const text = z.string().max(4096);
export const snapshotId = z.string().regex(/^[0-9a-f]{32}$/);
export const rawPath = z.string().regex(/^[^\u0100-\uffff]*$/);
