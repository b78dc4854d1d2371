import type { HolderId } from '../base/ids.js';
import { waysTo } from '../node/kit.js';
import { isKitSaved, type KitWaysNode, marginOfKit } from './kit-ways.js';
import type { Forecast, Leaving } from './leaving.js';

/** The forecasts of `Leaving`, held to what the saved kit's way to the holders survives. */
export type LeavingWithKit = Pick<Leaving, 'ifRetired' | 'ifRemoved'>;

/** The margin of a kit once this holder has left. Below zero if the kit would then find no holder. */
function marginOfKitWithout(node: KitWaysNode, kit: string[], id: HolderId): number {
  const finderWays = waysTo([], { finders: node.kitRoutes.finders, isDialled: false });
  // A finder names every holder, so the one that leaves may be among those that count.
  if (finderWays.some((way) => kit.includes(way))) return marginOfKit(node, kit) - 1;
  const otherWays = kit.filter((way) => !way.startsWith(`${id} `));
  return marginOfKit(node, otherWays);
}

function describe(name: string, isSaved: boolean, margin: number): string {
  if (!isSaved) return `No usable recovery kit is saved, so nothing could be recovered, with or without ${name}.`;
  if (margin < 0) return `Without ${name}, the saved kit may lead to no holder. Save a new kit afterwards.`;
  return `Without ${name}, the number of holders that you can lose with the saved kit is ${margin}. Save a new kit afterwards.`;
}

/** What a new kit would not mend, after a space. Empty if the shards keep their margin. */
function describeFall(now: number, then: number): string {
  if (then === now) return '';
  const advice =
    then === 0 ? ': the backup would not survive the loss of another holder. To keep a margin, add another peer' : '';
  return ` The margin of the shards alone falls from ${now} to ${then}${advice}.`;
}

/** What it would cost if a holder left, for a user who has only the kit that was last saved. */
export function leavingWithKit(
  node: KitWaysNode,
  { id, name }: { id: HolderId; name: string },
  { canLose, ifRetired, ifRemoved }: Leaving,
): LeavingWithKit {
  const isSaved = isKitSaved(node);
  const kit = isSaved ? node.state.value.kit! : [];
  const kitNow = marginOfKit(node, kit);
  const kitThen = marginOfKitWithout(node, kit, id);
  const limit = (forecast: Forecast, dataMargin: number): Forecast => {
    const isKitEnough = kitNow >= canLose && kitThen >= forecast.canLose;
    // That the other holders lack the data is worse than anything about the kit, and claims nothing.
    if (isKitEnough || forecast.message === null || dataMargin < 0) return forecast;
    const then = Math.min(kitThen, forecast.canLose);
    const fall = describeFall(canLose, forecast.canLose);
    return { canLose: Math.max(0, then), isWarning: true, message: describe(name, isSaved, then) + fall };
  };
  const { retired, removed } = node.grid.view.marginWithout(id);
  return { ifRetired: limit(ifRetired, retired), ifRemoved: limit(ifRemoved, removed) };
}
