import type { Progress } from '../base/progress.js';
import type { DibsNode } from './node.js';

export type Activity = Progress & { title: string };

const running = new WeakMap<DibsNode, Map<symbol, Activity>>();

/** The work that is under way and has said how far it is. */
export const activitiesOf = (node: DibsNode): Activity[] => [...(running.get(node)?.values() ?? [])];

/** Lists `work` among the node's activities, from its first report until it ends. */
export async function reportProgress<T>(
  node: DibsNode,
  title: string,
  work: (report: (progress: Progress) => void) => Promise<T>,
): Promise<T> {
  const activities = running.get(node) ?? new Map<symbol, Activity>();
  running.set(node, activities);
  const key = Symbol(title);
  let hasEnded = false;
  try {
    return await work((progress) => void (hasEnded || activities.set(key, { ...progress, title })));
  } finally {
    hasEnded = true;
    activities.delete(key);
  }
}
