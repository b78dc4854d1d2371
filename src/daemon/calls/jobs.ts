export const JOB_CALLS = {};
