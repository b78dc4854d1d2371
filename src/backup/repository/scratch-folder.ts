import { mkdir, mkdtemp } from 'node:fs/promises';
import { join } from 'node:path';

export async function makeScratchFolder(scratch: string): Promise<string> {
  await mkdir(scratch, { recursive: true, mode: 0o700 });
  return mkdtemp(join(scratch, 'work-'));
}
