import { z } from 'zod';
import { UsageError } from '../base/errors.js';
import type { Call, Context } from './call.js';
import type { Ending } from './ending.js';

export type Caller = 'command' | 'dashboard' | 'job' | 'library';

type Checked<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

/** One thing that can be asked of a node. Every caller goes through `perform`, so none can read it differently. */
export interface Operation<Shape extends z.ZodRawShape, Result, Allowed extends Caller, RunContext = Context> {
  /** Who may call it. */
  callers: readonly Allowed[];
  /** Its parameters, which are plain JSON. Any other is refused. */
  params: Shape;
  /** What it does. The result is plain JSON too, and is what `--json` prints. */
  run(context: RunContext, params: Checked<Shape>, call: Call): Promise<Result>;
  /** How it ended, judged by its result alone. Without this, it is done whenever `run` returns. */
  ending?(result: NoInfer<Result>): Ending;
}

/** Declares an operation. It is given an open node, unless `run` names another kind of context. */
export function operation<Shape extends z.ZodRawShape, Result, const Allowed extends Caller, RunContext = Context>(
  declaration: Operation<Shape, Result, Allowed, RunContext>,
): Operation<Shape, Result, Allowed, RunContext> {
  return declaration;
}

/** For code that finds an operation by its name, and so knows none of its types. */
export type SomeOperation = Operation<z.ZodRawShape, unknown, Caller>;

/** What a caller gives for parameters of that shape. */
export type Given<Shape extends z.ZodRawShape> = z.input<z.ZodObject<Shape>>;

/** @throws UsageError, which names the first parameter that is wrong. */
export function checkParams<Schema extends z.ZodType>(schema: Schema, given: unknown): z.output<Schema> {
  const { data, error } = schema.safeParse(given);
  if (!error) return data;
  const issue = error.issues[0]!;
  // Ignoring it would be worse: a daemon that does not know a newer command's --dry-run would do the real thing.
  if (issue.code === 'unrecognized_keys') {
    const name = [...issue.path, issue.keys[0]].join('.').slice(0, 100);
    throw new UsageError(
      `There is no parameter "${name}".\nIf dibs was upgraded, restart the daemon: dibs stop; dibs start`,
    );
  }
  const what = issue.path.length > 0 ? `value of "${issue.path.join('.')}"` : 'request';
  throw new UsageError(`The ${what} is not valid. ${issue.message}.`);
}

export function endingOf<Result>(declared: { ending?(result: Result): Ending }, result: Result): Ending {
  return declared.ending?.(result) ?? 'done';
}

/** Checks the caller and the parameters, does the work, and tells the caller how it ended. */
export async function perform<Shape extends z.ZodRawShape, Result, Allowed extends Caller, RunContext>(
  declared: Operation<Shape, Result, Allowed, RunContext>,
  request: { caller: NoInfer<Allowed>; context: NoInfer<RunContext>; params: NoInfer<Given<Shape>> },
  call: Call,
): Promise<{ result: Result; ending: Ending }> {
  if (!declared.callers.includes(request.caller)) throw new UsageError(`That is not open to a ${request.caller}.`);
  const params = checkParams(z.strictObject(declared.params), request.params) as Checked<Shape>;
  const result = await declared.run(request.context, params, call);
  const ending = endingOf(declared, result);
  call.ended?.(ending);
  return { result, ending };
}
