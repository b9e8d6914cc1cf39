import { stringifySetCookie } from 'cookie';
import { OptionChecks } from '../../core/support/option-checks.js';
import type { MortalToken } from '../../core/tokens/token.js';
import type { CookieSettings } from './cookie-settings.js';
import { forbidCaching, setHeader, type ResponseLike } from './response.js';

// All that a browser must keep of a cookie's name, value and attributes (RFC 6265 section 6.1).
const LARGEST_COOKIE = 4096;

export function writeCookie(
  response: ResponseLike,
  settings: CookieSettings,
  token: MortalToken,
): void {
  const maxAge = settings.maxAge === 'session' ? undefined : (settings.maxAge ?? token.ttl);
  const line = stringifySetCookie({ ...settings, value: token.toString(), maxAge });
  if (line.length > LARGEST_COOKIE) {
    throw OptionChecks.forScope(token.scope).error(
      'cookie',
      `would be ${line.length} bytes, and browsers drop one over ${LARGEST_COOKIE}. Shorten the message`,
    );
  }
  replaceCookie(response, settings.name, line);
  forbidCaching(response);
}

export function clearCookie(response: ResponseLike, settings: CookieSettings): void {
  const line = stringifySetCookie({ ...settings, value: '', maxAge: 0, expires: new Date(0) });
  replaceCookie(response, settings.name, line);
}

/** Keeps other cookies, and drops an earlier line for this one, such as a renewal. */
function replaceCookie(response: ResponseLike, name: string, line: string): void {
  const earlier = [response.getHeader('set-cookie') ?? []].flat().map(String);
  setHeader(response, 'Set-Cookie', [
    ...earlier.filter((other) => !other.startsWith(`${name}=`)),
    line,
  ]);
}
