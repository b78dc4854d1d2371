// A program that was written against a release keeps working. docs/lab.md says what to do when this fails.
import { describe, expect, test } from 'vitest';
import { frozenSections, frozenSurface, RELEASES } from './support/frozen.js';
import { expectSurfaceKept } from './support/sections.js';
import { allOf, CURRENT } from './support/stage.js';

describe.for(RELEASES)('$name', (release) => {
  test.for(frozenSections(release))('nothing of its surface has gone or changed: %s', (section) =>
    expectSurfaceKept(release, section, allOf(CURRENT)),
  );

  test('its stories have run every command, and met every exit code', () => {
    const commands = Object.keys(frozenSurface(release, 'commands'));
    const runnable = commands.filter((command) => !commands.some((other) => other.startsWith(`${command} `)));
    const stories = frozenSections(release).filter((section) => section !== 'commands');
    const steps = stories.flatMap((section) => Object.entries(frozenSurface(release, section)));
    // The fields of a failure are the same for every command, and so say nothing of this one.
    const answered = steps.filter(([, facts]) => !facts['.exitCode']).map(([subject]) => subject);
    expect(runnable.length).toBeGreaterThan(50);
    expect(runnable.filter((command) => !answered.some((subject) => subject.startsWith(`${command} `)))).toEqual([]);
    expect(steps.map(([, facts]) => facts['exit code'])).toEqual(expect.arrayContaining(['0', '1', '2', '3']));
  });
});
