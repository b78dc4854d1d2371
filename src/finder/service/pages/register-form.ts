import { UsageError } from '../../../base/errors.js';
import { parseCount, parseRatio } from '../../../base/numbers.js';
import { parseDuration, parseSize } from '../../../base/units.js';
import { type Advert, type OfferMode, offerModeSchema } from '../../../peer/contracts/offers.js';
import { type FieldErrors, fieldErrorsOf, oneLine } from '../../advert.js';

/** The form's fields as it first appears, by the name of the term that each gives. */
export const BLANK_FORM = {
  name: '',
  region: '',
  note: '',
  contact: '',
  minBytes: '10GB',
  maxBytes: '100GB',
  ratio: '1',
  contracts: '1',
  deleteDelayMs: '14 days',
  lifetimeMs: '30 days',
  talk: 'any',
  listen: 'any',
} satisfies Required<FieldErrors>;
export type Form = typeof BLANK_FORM;

function parseMode(text: string): OfferMode {
  const { data: mode } = offerModeSchema.safeParse(text.toLowerCase());
  if (!mode) throw new UsageError('A mode is any, active or passive.');
  return mode;
}

/**
 * Reads a submitted form. A field that cannot be parsed gets a fallback value, so that the others can still be checked.
 * The terms must therefore not be used if there are any errors.
 */
export function readForm(sent: URLSearchParams): {
  form: Form;
  errors: FieldErrors;
  advert: Advert;
  lifetimeMs: number;
} {
  const form = Object.fromEntries(
    Object.entries(BLANK_FORM).map(([name, blank]) => [name, oneLine(sent.get(name) ?? blank)]),
  ) as Form;
  const errors: FieldErrors = {};
  const read = <T>(name: keyof Form, parse: (text: string) => T, fallback = parse(BLANK_FORM[name])): T => {
    try {
      return parse(form[name].slice(0, 64));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      errors[name] = error.message;
      return fallback;
    }
  };
  const minBytes = read('minBytes', parseSize, 0);
  const advert = {
    ...form,
    minBytes,
    maxBytes: read('maxBytes', parseSize, minBytes),
    ratio: read('ratio', parseRatio),
    contracts: read('contracts', parseCount),
    deleteDelayMs: read('deleteDelayMs', parseDuration),
    talk: read('talk', parseMode),
    listen: read('listen', parseMode),
  };
  const lifetimeMs = read('lifetimeMs', parseDuration);
  return { form, errors: { ...fieldErrorsOf(advert, lifetimeMs), ...errors }, advert, lifetimeMs };
}
