// Spellings of a URL share a signature only where routers and query parsers take them for the same.
// See "Signed URLs" in docs/format.md.
import { OptionChecks } from '../support/option-checks.js';

/** What {@link sameUrl} gives. */
export interface SameUrl {
  readonly kind: 'url';
  readonly ignore: readonly string[];
}

/**
 * The `audience` of a scope whose tokens are good for one method, path and query. Make them with
 * `signUrl`. The query parameters in `ignore` are not signed.
 *
 * @example
 * download: { ttl: '10m', audience: sameUrl() }
 */
export function sameUrl(options: { ignore?: readonly string[] | undefined } = {}): SameUrl {
  const checks = new OptionChecks('sameUrl()');
  checks.keys(options, ['ignore']);
  const { ignore = [] } = options;
  if (!Array.isArray(ignore) || ignore.some((name) => typeof name !== 'string')) {
    throw checks.error('ignore', "must be a list of query parameters' names, such as ['page']");
  }
  return { kind: 'url', ignore: [...ignore] };
}

/** @internal */
export const TOKEN_PARAMETER = 'token';

const TRACKING =
  /^(utm_\w+|(fb|g|d|y|ms|tt|tw)clid|msclkid|[gw]braid|gad_source|srsltid|igshid|li_fat_id|mc_[ce]id|mkt_tok|_hs(enc|mi)|_g[al])$/;

// Parsers stop at 1,000, so padding could push a signed parameter out of the app's sight.
const MOST_PARAMETERS = 256;

// A browser makes /admin of /files/../admin, and a file server of /files/..%2Fadmin.
const REWRITTEN = /\\|(\/|%2f|%5c)(\.|%2e){1,2}(\/|%2f|%5c|$)/i;

const PARTS = /^(?:([A-Z-]+) )?([a-zA-Z][\w+.-]*:\/\/[^/?#]*)?([^?#]*)(?:\?([^#]*))?/;

/** @internal Of a URL or a path, with or without a method and a space before it. */
export function spellUrl({ ignore }: SameUrl, given: string): string | undefined {
  const [, method = 'GET', origin, written = '', query = ''] = PARTS.exec(given) as RegExpExecArray;
  const path = origin ? written || '/' : written;
  const isRewritten = /\p{Cc}/u.test(given) || REWRITTEN.test(`${origin}${path}`);
  const pieces = query.split('&');
  if (!path.startsWith('/') || isRewritten || pieces.length > MOST_PARAMETERS) return undefined;

  const isSigned = ([name = '']: string[]): boolean =>
    name !== TOKEN_PARAMETER && !TRACKING.test(name) && !ignore.includes(name);
  const parameters = pieces.filter(Boolean).map(readParameter).filter(isSigned);
  if (parameters.every(rootOf)) parameters.sort(byRoot);
  return JSON.stringify([method === 'HEAD' ? 'GET' : method, spellPath(path), parameters]);
}

/** What nobody escapes on the way stays apart from its escape, since routers tell the two apart. */
function spellPath(path: string): string {
  return path.replace(/(%[\da-fA-F]{2})|[^\w./;:@&=+$,%-]/gu, (character, escape?: string) =>
    (escape ?? Buffer.from(character).toString('hex').replace(/../g, '%$&')).toUpperCase(),
  );
}

/** Its name and value. Where parsers disagree on those, the piece as it was written follows. */
function readParameter(piece: string): string[] {
  const [name = '', ...rest] = piece.replaceAll('+', ' ').split('=');
  const value = rest.join('=');
  // qs splits at "]=" before "=".
  const isPlain = !/(\]|%5d)=/i.test(value);
  const [plainName, plainValue] = [decoded(name), isPlain ? decoded(value) : undefined];
  if (plainName !== undefined && plainValue !== undefined) return [plainName, plainValue];
  return [plainName ?? name, '', piece];
}

function decoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** The order of `a`, `a[]` and `a.b` among themselves can change what qs makes of them. */
function byRoot(one: string[], other: string[]): number {
  return Number(rootOf(one) > rootOf(other)) - Number(rootOf(one) < rootOf(other));
}

const rootOf = ([name = '']: string[]): string => name.split(/[[\].]/, 1)[0] as string;

/** @internal A URL that is about to be signed. */
export interface UrlToSign {
  readonly audience: string;
  withToken(text: string): string;
}

/** @internal */
export function urlToSign(
  checks: OptionChecks,
  given: unknown,
  method: unknown = 'GET',
): UrlToSign {
  if (typeof method !== 'string' || !/^(?!HEAD$)[a-z-]+$/i.test(method)) {
    throw checks.error('method', "must be a method such as 'PUT'. A GET serves HEAD too");
  }
  const url = given instanceof URL ? given.href : given;
  if (typeof url !== 'string' || !/^(\/(?!\/)|[a-z][\w+.-]*:\/\/)/i.test(url)) {
    throw checks.error('url', "must be a whole URL, or a path such as '/files/7'");
  }
  const end = url.includes('#') ? url.indexOf('#') : url.length;
  const [start, fragment] = [url.slice(0, end), url.slice(end)];
  if (new URLSearchParams(start.replace(/^[^?]*/, '')).has(TOKEN_PARAMETER)) {
    throw checks.error('url', `has a parameter "${TOKEN_PARAMETER}" already. Rename or remove it`);
  }
  const joint = start.includes('?') ? '&' : '?';
  const withToken = (text: string): string =>
    `${start}${joint}${TOKEN_PARAMETER}=${text}${fragment}`;
  return { audience: `${method.toUpperCase()} ${withToken('')}`, withToken };
}
