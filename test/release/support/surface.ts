// What a surface is, and the rule by which a later one must fit an earlier one.

/**
 * What is known of one subject, such as a command or a route. A text must stay as it is. A list may grow. The list
 * `requires` names what the caller has to give, so that one may shrink, and must not grow.
 */
export type Facts = Record<string, string | string[]>;

/** Facts by subject. */
export type Surface = Record<string, Facts>;

function* breaksInFacts(released: Facts, current: Facts) {
  const { requires: requiredBefore = [], ...promised } = released;
  for (const [name, before] of Object.entries(promised)) {
    const now = current[name];
    if (now === undefined) {
      yield `${name} is gone`;
    } else if (Array.isArray(before) && Array.isArray(now)) {
      const lost = before.filter((member) => !now.includes(member));
      for (const member of lost) yield `${name} has lost "${member}"`;
    } else if (now !== before) {
      yield `${name} has changed from ${before} to ${now}`;
    }
  }
  for (const name of current.requires ?? []) {
    if (!requiredBefore.includes(name)) yield `${name} is now required`;
  }
}

/** Names each way in which `current` would break a program that was written against `released`. */
export function breakingChanges(released: Surface, current: Surface): string[] {
  return Object.entries(released).flatMap(([subject, facts]) => {
    if (!current[subject]) return [`${subject} is gone`];
    return [...breaksInFacts(facts, current[subject])].map((change) => `${subject}: ${change}`);
  });
}

/** The type of every field of a JSON value, by paths such as `.peers[].name`. The value itself is `.`. */
export function fieldsOf(value: unknown): Facts {
  const typesByPath = new Map<string, Set<string>>();
  const visit = (each, path) => {
    const type = each === null ? 'null' : Array.isArray(each) ? 'array' : typeof each;
    const name = path.startsWith('.') ? path : `.${path}`;
    if (!typesByPath.has(name)) typesByPath.set(name, new Set());
    typesByPath.get(name).add(type);
    if (type === 'array') for (const item of each) visit(item, `${path}[]`);
    if (type !== 'object') return;
    // Some objects have ids for keys, and those differ from run to run.
    for (const [key, field] of Object.entries(each)) visit(field, `${path}.${key.replace(/^[0-9a-f]{16,}$/, 'ID')}`);
  };
  visit(value, '');
  const paths = [...typesByPath.keys()].sort();
  return Object.fromEntries(paths.map((path) => [path, [...typesByPath.get(path)].sort().join(' or ')]));
}
