import { posix } from 'node:path';
import { DibsError, reasonOf } from '../../base/errors.js';
import { joinRaw, rawOf, type RawPath, textOf } from '../../base/raw-path.js';
import { watchedFolderOf } from '../../config/folders.js';
import type { NodeWith } from '../../node/parts.js';
import { type Files, filesOf } from '../../platform/file-calls.js';

export interface Link {
  name: RawPath;
  /** In the watched folder. */
  path: RawPath;
  /** Where it leads. That is a real path, as far as it is there. */
  target: RawPath;
  /** Why the way there could not be followed. */
  problem?: string;
}

/** The links in the watched folder, by which a user chooses what to back up. */
export class WatchedLinks {
  readonly folder: RawPath;
  readonly files: Files;

  constructor(node: NodeWith<'env' | 'paths' | 'settings'>) {
    this.folder = rawOf(watchedFolderOf(node));
    this.files = filesOf(node.env.workers);
  }

  async all(): Promise<Link[]> {
    const found = await this.files.linksIn(this.folder).catch((cause: unknown) => {
      throw new DibsError(`Cannot read the watched folder ${textOf(this.folder)}: ${reasonOf(cause)}.`, { cause });
    });
    const links: Link[] = [];
    for (const { name, target } of found)
      links.push({
        name,
        path: joinRaw(this.folder, name),
        ...(await this.files.resolve(target).then(
          (real) => ({ target: real }),
          (error: unknown) => ({ target, problem: reasonOf(error) }),
        )),
      });
    return links;
  }

  /** Makes a link, under the name that is wished for, or under that with a number if it is taken. */
  async make(target: RawPath, wished = posix.basename(target) || 'root'): Promise<Link> {
    try {
      for (let number = 1; ; number++) {
        const name = number === 1 ? wished : `${wished.slice(0, 245)}-${number}`;
        const path = joinRaw(this.folder, name);
        if (await this.files.lstat(path)) continue;
        await this.files.makeLink(path, target);
        return { name, path, target };
      }
    } catch (cause) {
      throw new DibsError(`Cannot make a link in ${textOf(this.folder)}: ${reasonOf(cause)}.`, { cause });
    }
  }
}
