/** When a restore overwrites a file that differs. */
export const REPLACE_MODES = ['always', 'ifnewer', 'ifolder', 'never'] as const;
export type ReplaceMode = (typeof REPLACE_MODES)[number];
