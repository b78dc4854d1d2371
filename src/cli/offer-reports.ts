import { formatDate } from '../base/dates.js';
import { shellWord } from '../base/text.js';
import type { OwnOfferJson } from '../operations/offers.js';
import type { Terminal } from './terminal.js';

export function sayPosted(terminal: Terminal, { name, finder, id, expires }: OwnOfferJson): void {
  terminal.say(`The offer ${name} is live until ${formatDate(expires).slice(0, 16)}: ${finder}/offers/${id}`);
  terminal.say(
    `A proposal that fits is accepted without asking. To take it back: dibs offer withdraw ${shellWord(name)}`,
  );
}
