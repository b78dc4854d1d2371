const crlf = (text) => text.replaceAll('\n', '\r\n');

/** The ways in which editors save the same text. */
export const SAVED_FORMS = {
  'UTF-8 with a BOM and CRLF': (text) => Buffer.from(`\ufeff${crlf(text)}`),
  'UTF-16 with a BOM and CRLF': (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16 without a BOM': (text) => Buffer.from(text, 'utf16le'),
  'Latin-1 with CR': (text) => Buffer.from(text.replaceAll('\n', '\r'), 'latin1'),
};
