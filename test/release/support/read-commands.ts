// Reads the commands, arguments and flags of a build from its `buildProgram`.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Argument, Command, Option } from 'commander';
import type { Facts, Surface } from './surface.js';

const NONSENSE = '?nonsense?';

/** The forms of counts, sizes, durations and dates that the reference promises. */
const FORMS = [
  ...['7', '500MB', '1.5 GiB', '2t', '90s', '36h', '2 weeks'],
  ...['2026-03-01', '2026-03-01 14:00', 'yesterday', 'tomorrow', '3d ago'],
];

/** What the parser of a flag or an argument makes of a text: its `value`, or else its `refusal`. */
function tryParser({ parseArg }: Option | Argument, text: string) {
  try {
    return { value: parseArg ? parseArg(text, undefined) : text };
  } catch (error) {
    return { refusal: String(error.message) };
  }
}

/**
 * A parser has no list of its words, but its refusal names them, so each word there is tried.
 * @param promised What a release accepted. It is tried too, so that a new wording of the refusal hides nothing.
 */
function acceptedValues(taker: Option | Argument, promised: string[]) {
  const { refusal } = tryParser(taker, NONSENSE);
  const named = refusal?.match(/\b[a-z_]{3,}\b/g) ?? [];
  const candidates = new Set([...promised, ...named, ...(refusal === undefined ? [] : FORMS)]);
  return [...candidates].filter((text) => tryParser(taker, text).refusal === undefined).sort();
}

/** The facts about the values of one flag or argument. */
function valueFacts(name: string, taker: Option | Argument, earlier: Facts): Facts {
  const facts: Facts = {};
  const accepted = acceptedValues(taker, (earlier[`values of ${name}`] as string[]) ?? []);
  if (accepted.length > 0) facts[`values of ${name}`] = accepted;
  if (taker.variadic) facts[`several words for ${name}`] = 'allowed';
  const collects = Array.isArray(tryParser(taker, accepted[0] ?? NONSENSE).value);
  if (collects && !taker.variadic) facts[`repeating ${name}`] = 'allowed';
  return facts;
}

function kindOf(option: Option) {
  if (option.negate) return 'a negation';
  if (option.required) return 'a flag with a value';
  return option.optional ? 'a flag with an optional value' : 'a switch';
}

function factsOf(command: Command, earlier: Facts): Facts {
  const facts: Facts = {};
  const requires: string[] = [];
  // A caller gives an argument by its place, so its name is free to change.
  for (const [index, argument] of command.registeredArguments.entries()) {
    const name = `argument ${index + 1}`;
    Object.assign(facts, { [name]: 'allowed' }, valueFacts(name, argument, earlier));
    if (argument.required) requires.push(name);
  }
  for (const option of command.options) {
    const name = option.long ?? option.short;
    facts[name] = kindOf(option);
    if (option.long && option.short) facts[option.short] = `short for ${option.long}`;
    if (option.required || option.optional) Object.assign(facts, valueFacts(name, option, earlier));
    if (option.mandatory && option.defaultValue === undefined) requires.push(name);
  }
  return requires.length > 0 ? { ...facts, requires } : facts;
}

/** A command and all below it, hidden or not, under each of their names. */
export function surfaceOfCommand(command: Command, earlier: Surface = {}, path = command.name()): Surface {
  const surface = { [path]: factsOf(command, earlier[path] ?? {}) };
  for (const below of command.commands) {
    for (const name of [below.name(), ...below.aliases()]) {
      Object.assign(surface, surfaceOfCommand(below, earlier, `${path} ${name}`));
    }
  }
  return surface;
}

export function programOf(build: string): Promise<Command> {
  // Node loads the build as it is; `import` would send it through the test runner's compiler.
  const load = createRequire(import.meta.url);
  const { buildProgram } = load(join(build, 'dist/cli/program.js'));
  const { Terminal } = load(join(build, 'dist/cli/terminal.js'));
  return buildProgram(new Terminal());
}
