import { encode } from 'uqr';

/** A denser code is hard to scan from paper. */
const CHARACTERS_IN_CODE = 1200;
const QUIET_MODULES = 4;

export interface QrCode {
  modules: number;
  /** An SVG path of the dark modules. */
  path: string;
}

/** A kit as QR codes. What they say, put one after the other in a file, is a kit. */
export function kitCodes(kit: string): QrCode[] {
  // Only letters and digits count in a kit, and those fit the compact alphanumeric mode.
  const letters = kit.replace(/[^A-Z\d]/g, '');
  const block = letters.slice(letters.lastIndexOf('BEGINDIBSKIT'));
  const length = Math.ceil(block.length / Math.ceil(block.length / CHARACTERS_IN_CODE));
  return block.match(new RegExp(`.{1,${length}}`, 'g'))!.map((part) => {
    const { size, data } = encode(part, { ecc: 'M', border: QUIET_MODULES });
    const squares = data.flatMap((row, y) => row.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : '')));
    return { modules: size, path: squares.join('') };
  });
}
