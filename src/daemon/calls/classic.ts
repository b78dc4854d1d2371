export const CLASSIC_CALLS = {};
