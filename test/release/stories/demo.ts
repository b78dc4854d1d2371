import { writeTree } from '../../support/scratch.js';
import type { Stage } from '../support/stage.js';

export async function demo(stage: Stage) {
  stage.scene = 'a small folder';
  await stage.actor('visitor').record`demo ${writeTree(stage.path('source'), { 'a.txt': 'a' })}`;
}
