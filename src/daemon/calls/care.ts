export const CARE_CALLS = {};
