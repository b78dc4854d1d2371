import { ensure } from '../../base/collections.js';
import { isPassword, reasonFor } from './bacula-reasons.js';
import { COMMAND_INCLUDE, type Directive } from './bacula-syntax.js';
import type { LeftOut } from './left-out.js';

interface Remark {
  matters: boolean;
  /** It was carried over, but works differently. */
  isChange: boolean;
}

const NEVER_RUN = 'commands are never run on import; save its output in a file, and include that with @FILE';

function* everyIn(directives: Directive[]): Generator<Directive> {
  for (const directive of directives) {
    yield directive;
    yield* everyIn(directive.body ?? []);
  }
}

/** What became of each directive. Whatever nobody has marked as taken is reported, so nothing is dropped silently. */
export class Ledger {
  readonly #taken = new Set<Directive>();
  readonly #remarks = new Map<Directive, Map<string, Remark>>();
  readonly #passwords: Set<string>;

  constructor(private readonly resources: Directive[]) {
    this.#passwords = new Set(
      [...everyIn(resources)].flatMap(({ key, value }) => (isPassword(key) && value ? value : [])),
    );
  }

  /** Marks directives as imported. */
  take(...directives: (Directive | undefined)[]): void {
    for (const directive of directives) if (directive) this.#taken.add(directive);
  }

  isTaken(directive: Directive | undefined): boolean {
    return !!directive && this.#taken.has(directive);
  }

  /** Reports a directive as left out, with no need to act. For a block, the reason also holds for what is in it. */
  leave(directive: Directive, reason: string): void {
    this.#remark(directive, reason, { matters: false, isChange: false });
  }

  /** Reports a directive as left out in a way that the user has to act on. */
  lose(directive: Directive, reason: string): void {
    this.#remark(directive, reason, { matters: true, isChange: false });
  }

  /** Marks a directive as imported, and reports how it works differently. */
  change(directive: Directive, how: string, matters = false): void {
    this.take(directive);
    this.#remark(directive, how, { matters, isChange: true });
  }

  /** Takes a directive's value if `parse` understands it, and otherwise says what it should be. */
  read<T>(directive: Directive | undefined, parse: (text: string) => T | undefined, what: string): T | undefined {
    const value = directive && parse(directive.value);
    if (value !== undefined) this.take(directive);
    else if (directive) this.lose(directive, `its value is not ${what}`);
    return value;
  }

  /** Whether text that is to be copied has one of the config's passwords in it. A short one counts only as a word. */
  hasPassword(text: string): boolean {
    const words = text.split(/[\s=:@'"]+/).flatMap((word) => [word, word.replace(/^-[a-z]/i, '')]);
    return [...this.#passwords].some((password) =>
      password.length >= 8 ? text.includes(password) : words.includes(password),
    );
  }

  report(): { leftOut: LeftOut[]; changed: LeftOut[] } {
    const report: { leftOut: LeftOut[]; changed: LeftOut[] } = { leftOut: [], changed: [] };
    const visit = (each: Directive, above: Directive[], inherited: string | undefined): void => {
      const { file, line, key, body } = each;
      const directive = [...above, each].map(({ keyword }) => keyword).join(' > ');
      const remarks = [...(this.#remarks.get(each) ?? [])];
      for (const [reason, { matters, isChange }] of remarks)
        report[isChange ? 'changed' : 'leftOut'].push({ file, line, directive, reason, matters });
      const isUsed = [...everyIn([each])].some((inner) => this.#taken.has(inner));
      if (key === COMMAND_INCLUDE) report.leftOut.push({ file, line, directive, reason: NEVER_RUN, matters: true });
      else if (remarks.length === 0 && !isUsed) {
        const reason = (!isPassword(key) && inherited) || reasonFor((above[0] ?? each).key, key);
        report.leftOut.push({ file, line, directive, reason, matters: false });
      }
      const forAll = remarks.find(([, { isChange }]) => !isChange)?.[0] ?? inherited;
      for (const inner of body ?? []) visit(inner, [...above, each], forAll);
    };
    for (const resource of this.resources) visit(resource, [], undefined);
    return report;
  }

  /** Gives a reason to those that nothing has been said of. */
  leaveRest(directives: Directive[], reason: string): void {
    for (const each of directives) if (!this.#taken.has(each) && !this.#remarks.has(each)) this.leave(each, reason);
  }

  #remark(directive: Directive, reason: string, remark: Remark): void {
    ensure(this.#remarks, directive, () => new Map<string, Remark>()).set(reason, remark);
  }
}
