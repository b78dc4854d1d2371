// Where a story is played with real processes, and what its steps answer is written down.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { User } from '../../support/processes.js';
import { scratch } from '../../support/scratch.js';
import { type Facts, fieldsOf, type Surface } from './surface.js';

/** The top folder of this checkout, whose dist/ is the current build. */
export const CURRENT = fileURLToPath(new URL('../../..', import.meta.url));

/** The build that plays each role, by its top folder. The lab mixes a release with the current build. */
export interface Builds {
  command: string;
  daemon: string;
  finder: string;
}

export const allOf = (build: string): Builds => ({ command: build, daemon: build, finder: build });

export const mainOf = (build: string) => join(build, 'dist/cli/main.js');

/** Splits a command line at its spaces. Each `${value}` is one whole word, whatever it holds. */
function wordsOf(line: TemplateStringsArray, values: unknown[]) {
  return line.flatMap((text, index) => {
    const words = text.split(' ').filter((word) => word !== '');
    return index < values.length ? [...words, String(values[index])] : words;
  });
}

/** A user in a story. */
export class Actor extends User {
  constructor(
    name: string,
    readonly stage: Stage,
  ) {
    super(name, stage.folder);
    this.main = mainOf(stage.builds.command);
  }

  /** Adds lines to config.toml, which is quicker than a command for each. Tables such as `[job.NAME]` go last. */
  configure(...lines: string[]) {
    appendFileSync(join(this.dir, 'config.toml'), `${lines.join('\n')}\n`);
  }

  /** Makes a node that backs up only when it is told to, so that each step finds the same state in every run. */
  async initQuiet(listen = '127.0.0.1:0') {
    await this.init(listen);
    this.configure('job.autoBackup.enabled = false');
    return this;
  }

  /** Starts the daemon from its own build, which need not be that of the commands. */
  start() {
    const commandMain = this.main;
    this.main = mainOf(this.stage.builds.daemon);
    const starting = super.start();
    this.main = commandMain;
    return starting;
  }

  /**
   * Runs a command line with `--json`, notes its exit code and its fields, and returns its JSON.
   * It is used as a tag: await owner.record`restore --to ${folder}`
   */
  async record(line: TemplateStringsArray, ...values: unknown[]) {
    const subject = `dibs ${line.join('…')}`;
    const { code, stdout, stderr } = await this.run(...wordsOf(line, values), '--json');
    let answer;
    try {
      answer = JSON.parse(stdout);
    } catch (cause) {
      throw new Error(`${subject} ended with ${code}, and printed no JSON document:\n${stdout}${stderr}`, { cause });
    }
    if (answer.error) this.stage.errors.push(`${subject}: ${answer.error}`);
    this.stage.note(subject, { 'exit code': String(code), ...fieldsOf(answer) });
    return answer;
  }
}

export class Stage {
  readonly folder = scratch();
  readonly surface: Surface = {};
  /** What the commands that failed said, whether or not they were meant to fail. */
  readonly errors: string[] = [];
  /** Says how things stand. It is part of each subject, so that a story can run the same command line again. */
  scene = '';

  constructor(readonly builds: Builds) {}

  actor(name: string) {
    return new Actor(name, this);
  }

  /** A path in the story's temporary folder. */
  path(...names: string[]) {
    return join(this.folder, ...names);
  }

  note(what: string, facts: Facts) {
    const subject = `${what} (${this.scene})`;
    if (this.surface[subject]) throw new Error(`The story has ${subject} twice. Begin a new scene between the two.`);
    this.surface[subject] = facts;
  }
}
