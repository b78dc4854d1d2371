/** Something that must never happen has happened. `check` names which of the model's checks says so. */
export class Violation extends Error {
  constructor(
    readonly check,
    message,
    options = undefined,
  ) {
    super(`${check}: ${message}`, options);
  }
}

export const short = (id) => id.slice(0, 8);
