import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';
import { posix } from 'node:path';
import { bytesOf, exactTextOf, joinRaw, rawOf, type RawPath, upwardsFrom, withoutCase } from '../../base/raw-path.js';
import type { Files } from '../../platform/file-calls.js';
import type { Layout, Placing } from './layout.js';

// A snapshot from another system may have names that this one refuses, or takes for one name. Each gets another.

const LONGEST_NAME = 255;

/** What a system asks of a name. */
export interface NameRules {
  /** Writes what is forbidden as %XX. */
  escape(name: RawPath): RawPath;
  /** In the units that the system counts. */
  lengthOf(name: RawPath): number;
  /** Names for which this gives the same are one name. */
  fold?(name: RawPath): string;
}

const inPercent = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
const isText = (name: RawPath): boolean => isUtf8(Buffer.from(name, 'latin1'));
const charactersIn = (name: RawPath): number => bytesOf(name).toString().length;

const withoutStrayBytes = (name: RawPath): RawPath =>
  isText(name) ? name : rawOf(exactTextOf(name).replace(/[\udc80-\udcff]/gu, (stray) => inPercent(rawOf(stray))));

// eslint-disable-next-line no-control-regex
const FORBIDDEN_ON_WINDOWS = /[\x01-\x1f"*:<>?\\|]|[. ]$/g;
/** The last letter of the name of a device, whatever extension follows. The digits may be raised. */
const END_OF_DEVICE =
  /(?<=^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)(?:\d|\xc2[\xb9\xb2\xb3])) *(?:\.|$))..)./i;

export const NAME_RULES: Record<'linux' | 'darwin' | 'win32', NameRules> = {
  linux: { escape: (name) => name, lengthOf: (name) => name.length },
  darwin: { escape: withoutStrayBytes, lengthOf: charactersIn },
  win32: {
    escape: (name) =>
      withoutStrayBytes(name.replace(FORBIDDEN_ON_WINDOWS, inPercent).replace(END_OF_DEVICE, inPercent)),
    lengthOf: charactersIn,
    fold: withoutCase,
  },
};

/** Puts a mark of the true name before the extension, and cuts the rest to fit. */
function marked(name: RawPath, mark: string, rules: NameRules): RawPath {
  const extension = /(?<=.)\.\w{1,12}$/s.exec(name)?.[0] ?? '';
  const ending = `~${hash('sha256', Buffer.from(mark, 'latin1')).slice(0, 8)}${extension}`;
  const characters = [...exactTextOf(name.slice(0, name.length - extension.length))].slice(0, LONGEST_NAME);
  while (rules.lengthOf(rawOf(characters.join('')) + ending) > LONGEST_NAME) characters.pop();
  return rawOf(characters.join('')) + ending;
}

/** Gives names to paths as a walk comes to them. The same walk always gives the same names. */
export class NameFitter {
  /** By the path that was asked for: its last name here, if that is another. */
  readonly #changed = new Map<RawPath, RawPath>();
  /** The folders on the way to the last path. For each, which name in it has taken each folded name. */
  #open: { folder: RawPath; takers: Map<string, RawPath> }[] = [];

  constructor(private readonly rules: NameRules) {}

  /** Has the last name of a path stay as it is, whatever the rules say. */
  keep(path: RawPath): void {
    this.#changed.set(path, posix.basename(path));
  }

  /** The path as it is written here, and whether its last name has changed. */
  fit(path: RawPath): { fitted: RawPath; isRenamed: boolean } {
    const { rules } = this;
    const isPlain = rules === NAME_RULES.linux && this.#changed.size === 0 && path.length <= LONGEST_NAME;
    if (isPlain || path === '') return { fitted: path, isRenamed: false };
    let [folder, fitted, isRenamed] = ['', '', false];
    for (const [depth, name] of path.split('/').entries()) {
      const own = this.#changed.get(joinRaw(folder, name)) ?? this.#nameIn(folder, depth, name);
      [folder, fitted, isRenamed] = [joinRaw(folder, name), joinRaw(fitted, own), own !== name];
      if (isRenamed) this.#changed.set(folder, own);
    }
    return { fitted, isRenamed };
  }

  #nameIn(folder: RawPath, depth: number, name: RawPath): RawPath {
    const { rules } = this;
    let own = rules.escape(name);
    if (rules.lengthOf(own) > LONGEST_NAME) own = marked(own, name, rules);
    if (!rules.fold) return own;
    if (this.#open[depth]?.folder !== folder)
      this.#open = [...this.#open.slice(0, depth), { folder, takers: new Map() }];
    const { takers } = this.#open[depth]!;
    for (let mark = name; (takers.get(rules.fold(own)) ?? name) !== name; mark += '/')
      own = marked(rules.escape(name), mark, rules);
    takers.set(rules.fold(own), name);
    return own;
  }
}

/** The same layout, with names that this system can have. @param onRenamed Is given two whole paths. */
export function withFittingNames(
  layout: Layout,
  files: Files,
  onRenamed: (wanted: RawPath, given: RawPath) => void,
): Layout {
  const rules = NAME_RULES[process.platform as keyof typeof NAME_RULES] ?? NAME_RULES.linux;
  const fitter = new NameFitter(rules);
  /** The whole paths that have got a new last name, and those that they were to have. */
  const given = new Set<RawPath>();
  const refused = new Set<RawPath>();
  const fit = (placing: Placing): Placing => {
    if (!('to' in placing)) return placing;
    const { fitted, isRenamed } = fitter.fit(placing.to);
    if (fitted === placing.to) return placing;
    const [wanted, path] = [joinRaw(layout.top, placing.to), joinRaw(layout.top, fitted)];
    if (isRenamed && !given.has(path)) {
      onRenamed(wanted, path);
      given.add(path);
      refused.add(wanted);
    }
    return { ...placing, to: fitted };
  };
  // Linux counts bytes, but a disk with NTFS or FAT on it counts characters.
  const askAndFit = (placing: Placing): Placing | Promise<Placing> => {
    if (rules !== NAME_RULES.linux || !('to' in placing) || placing.to.length <= LONGEST_NAME) return fit(placing);
    const { to } = placing;
    const name = posix.basename(to);
    if (name.length <= LONGEST_NAME) return fit(placing);
    const folder = joinRaw(layout.top, fitter.fit(to.slice(0, -name.length - 1)).fitted);
    return files
      .isTooLong(folder, name)
      .catch(() => true)
      .then((isTooLong) => {
        if (!isTooLong) fitter.keep(to);
        return fit(placing);
      });
  };
  return {
    ...layout,
    place(...args) {
      const placing = layout.place(...args);
      return placing instanceof Promise ? placing.then(askAndFit) : askAndFit(placing);
    },
    // A folder with another name is not compared with the snapshot.
    mirrorOf(path) {
      const mirror = layout.mirrorOf(path);
      return [...upwardsFrom(mirror ?? '')].some((above) => refused.has(above)) ? undefined : mirror;
    },
    isSpokenFor: (path, entry) => given.has(path) || layout.isSpokenFor(path, entry),
  };
}
