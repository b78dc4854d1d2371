// The frozen stores again, with the code that an install without a compiler uses.
import { afterAll, expect, vi } from 'vitest';
import './open-frozen.js';

const refused = vi.hoisted(() => new Set());

vi.mock('../../src/platform/native-modules.js', async (original) => ({
  ...(await original()),
  optionalModule: (name) => void refused.add(name),
}));

afterAll(() => expect([...refused].sort()).toEqual(['@ronomon/reed-solomon', 'zstd-napi']));
