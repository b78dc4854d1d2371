import { decodeLines } from './decode-lines.js';
import type { LeftOut } from './left-out.js';
import { statementsIn } from './python-assignments.js';

const NAMES = [
  ...(['dibsPublicKey', 'dibsPrivateKey', 'gpgProg', 'dibsAdmin', 'smtpServer', 'hostname', 'daemonPort'] as const),
  ...(['autoBackupDir', 'recoveryDir', 'redundantPieces', 'pollInterval', 'probePeriod'] as const),
  'defaultContractServerURL' as const,
];

export type DibsrcName = (typeof NAMES)[number];

/** The settings of the original DIBS. */
export interface Dibsrc {
  file: string;
  values: Partial<Record<DibsrcName, { text: string; line: number }>>;
  leftOut: LeftOut[];
}

/** Reads dibsrc.py as `name = literal` lines. An empty text or `None` leaves a name unset. */
export function parseDibsrc(bytes: Buffer, file: string): Dibsrc {
  const dibsrc: Dibsrc = { file, values: {}, leftOut: [] };
  const leave = (line: number, directive: string, reason: string, matters = false): unknown =>
    dibsrc.leftOut.push({ file, line, directive, reason, matters });
  for (const { line, name: written, value } of statementsIn(decodeLines(bytes), file)) {
    const name = NAMES.find((each) => each.toLowerCase() === written?.toLowerCase());
    if (!name) {
      if (written) leave(line, written, 'unused: dibs has no such setting');
      else if (dibsrc.leftOut.at(-1)?.line !== line) leave(line, 'Python code', 'unused: the file is read, never run');
      continue;
    }
    const earlier = dibsrc.values[name];
    if (earlier) leave(earlier.line, name, `unused: line ${line} sets it again`);
    delete dibsrc.values[name];
    const text = String(value ?? '').trim();
    if (text !== '') dibsrc.values[name] = { text, line };
    if (value === undefined)
      leave(line, name, 'the file is never run, so give it a plain number or text in quotes, outside any block', true);
  }
  dibsrc.leftOut.sort((a, b) => a.line - b.line);
  return dibsrc;
}

export const keyNameIn = ({ values }: Dibsrc): string | undefined =>
  (values.dibsPrivateKey ?? values.dibsPublicKey)?.text;
