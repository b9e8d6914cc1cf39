import { parseCookie } from 'cookie';

const MOST_OF_ONE_NAME = 8;

/** The values of one name. A browser has several if their domain, path or partition differ. */
export function readCookies(header: unknown, name: string): string[] {
  if (typeof header !== 'string') return [];
  const values: string[] = [];
  for (const pair of header.split(';')) {
    // RFC 6265 section 4.1.1 lets a value stand in quotes.
    const value = pair.includes(name) && parseCookie(pair)[name]?.replace(/^"(.*)"$/, '$1');
    if (value && value.trim() && !values.includes(value)) values.push(value);
  }
  // Both ends are kept, since browsers send the longest paths first and the newest cookies last.
  values.splice(MOST_OF_ONE_NAME / 2, values.length - MOST_OF_ONE_NAME);
  return values;
}

/** Whether a browser sends a cookie of the first path to the second (RFC 6265 section 5.1.4). */
export function isSentTo(cookiePath: string, path: string): boolean {
  return path === cookiePath || path.startsWith(cookiePath.replace(/\/?$/, '/'));
}
