import { UsageError } from '../base/errors.js';

export const LONGEST_URL = 200;

/** The one spelling of a finder's address: `https://host[:port][/path]`, with no slash at the end. */
export function parseFinderUrl(text: string): string {
  const typed = text.trim();
  const url = URL.parse(/^[a-z][a-z\d+.-]*:\/\//i.test(typed) ? typed : `https://${typed}`);
  const isPlain =
    url && !url.username && !url.password && /^[\w.:[\]-]+$/.test(url.host) && /^[\w./~-]*$/.test(url.pathname);
  if (!isPlain || !['http:', 'https:'].includes(url.protocol) || url.href.length > LONGEST_URL) {
    throw new UsageError(
      `"${typed.slice(0, LONGEST_URL)}" is not the address of a finder. Write it like https://finder.example.org.`,
    );
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}
