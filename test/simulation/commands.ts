import { HOUR } from '../../src/base/clock.js';
import { treeOf } from './sources.js';

/** What the user types on the owner. Each returns a promise, so that a step can interrupt it or run it beside another. */
export const COMMANDS = {
  async backup({ owner, sources, model, random }) {
    if (random.chance(0.9)) sources.edit();
    const tree = treeOf(sources.files);
    const { snapshot, protection, canLose } = await owner.call('backup');
    model.noteSaved(snapshot, tree);
    return `${snapshot.slice(0, 8)} ${protection} ${canLose}`;
  },

  async prune({ owner }) {
    const { deletedPacks, repackedPacks } = await owner.call('prune');
    return `${deletedPacks} deleted, ${repackedPacks} rewritten`;
  },

  async repair({ owner }) {
    const { refilled, recoded } = await owner.call('repair');
    return `${refilled} refilled, ${recoded} recoded`;
  },

  /** Only an audit of every byte is sure to show the owner all that a holder has lost. */
  async audit(world, all = world.random.chance(0.7)) {
    const show = new Map(world.holders.map((holder) => [holder.name, world.model.holdings.prepareToShow(holder)]));
    const { holders } = await world.owner.call('audit', { all });
    for (const { name, outcome } of holders) if (all && outcome !== 'offline') show.get(name)();
    return `${all ? 'all' : 'sample'}: ${holders.map(({ outcome }) => outcome).join(' ')}`;
  },

  async changeSnapshot({ owner, model, random }) {
    const id = random.pick(await owner.call('snapshots'))?.id;
    if (!id) return 'there is none';
    const action = model.pinned.has(id) ? 'unpin' : random.pick(['pin', 'remove']);
    if (action === 'remove') model.removed.add(id);
    model.pinned.delete(id);
    await owner.call('changeSnapshots', { snapshots: [id], action });
    if (action === 'pin') model.pinned.add(id);
    return `${action} ${id.slice(0, 8)}`;
  },
};

export const outcomeOf = ({ isDone, result, error }) =>
  error ? `failed: ${error.message.split('\n')[0]}` : isDone ? result : 'cut short';

export async function saveKit(world) {
  world.kit = (await world.must(world.owner.call('kit'))).text;
}

/** A new machine makes a contract with the owner. */
export async function addHolder(world) {
  const { owner } = world;
  const holder = await world.newHolder();
  const terms = { giveBytes: 1e9, getBytes: holder.quotaBytes, lifetimeMs: 100_000 * HOUR };
  const invite = await world.attempt(owner.call('invite', terms));
  const { error } = invite.error
    ? invite
    : await world.attempt(holder.call('join', { code: invite.result.code, passive: holder.isPassive }), holder);
  return `${holder.name}${holder.isPassive ? ', passive' : ''}${error ? ' failed' : ''}`;
}
