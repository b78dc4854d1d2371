import { expect, test } from 'vitest';
import { windowsShellFor } from '../../src/jobs/windows-shell.js';

const argumentsFor = (line, isStrict = false) => windowsShellFor(line, isStrict).slice(1).join(' ');

test('a fact is filled in after cmd.exe has read the line, so that it stays text', () => {
  expect(argumentsFor('echo %DIBS_MESSAGE% %PATH%')).toBe('/d /v:on /s /c "echo !DIBS_MESSAGE! %PATH%"');
  expect(argumentsFor('echo done!')).toBe('/d /v:off /s /c "echo done!"');
});

test('every line is run, and for a stream only while none has failed', () => {
  expect(argumentsFor('one\r\n\r\ntwo\n')).toContain('"one& two"');
  expect(argumentsFor('one\ntwo', true)).toContain('"one&& two"');
});

test('a stream whose failure cmd.exe would hide is refused', () => {
  for (const line of ['dump | gzip', 'dump & echo']) expect(() => argumentsFor(line, true)).toThrow(/would not tell/);
  for (const line of ['dump 2>&1', 'a && b || c', 'dump "a|b" ^& more'])
    expect(argumentsFor(line, true)).toContain(line);
});

test('lines that cmd.exe would take for part of the one before are refused', () => {
  for (const first of ['if not exist d mkdir d', '@REM note', ':: note', 'cd d && for %f in (*) do del %f'])
    expect(() => argumentsFor(`${first}\ndump`)).toThrow(/would skip them/);
  expect(argumentsFor('format-dump\nif errorlevel 1 exit 1')).toContain('format-dump& if');
});
