import type { Register } from '../../options.js';

export const register: Register = (program, terminal) =>
  program
    .command('demo [folder]')
    .description('back up a folder to six holders on this machine, lose the owner and two of them, and recover')
    .action(async (folder: string | undefined) => (await import('../../demo/story.js')).runDemo(folder, terminal));

export const examples = ['demo', 'demo ~/Pictures'];
