// The dashboard's page loads this too, and has no `process`.
const platform = (globalThis as { process?: { platform: string } }).process?.platform;

export const IS_WINDOWS = platform === 'win32';
export const IS_MAC = platform === 'darwin';
