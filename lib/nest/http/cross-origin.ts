import type { OptionChecks } from '../../core/support/option-checks.js';
import type { SentRequest } from './sent-request.js';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);
const DEFAULT_PORTS: Record<string, number> = { 'http:': 80, 'https:': 443 };

/** Whether a page of another origin made the browser send this unsafe request or handshake. */
export function isCrossOrigin(
  { method, headers = {} }: SentRequest,
  trusted: ReadonlySet<unknown>,
): boolean {
  if (SAFE_METHODS.has(method ?? '')) return false;
  const { origin, 'sec-fetch-site': site } = headers;
  if (trusted.has(origin)) return false;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  // Browsers send at least one of the two, so this is another kind of client.
  if (origin === undefined) return false;
  // Over HTTP/2, :authority is the host (RFC 9113 section 8.3.1).
  return !namesHost(parseUrl(origin), headers[':authority'] ?? headers['host']);
}

/** A proxy may write the host in upper case, or with the default port that `URL` leaves out. */
function namesHost(origin: URL | undefined, host: unknown): boolean {
  if (!origin?.host || typeof host !== 'string') return false;
  const port = origin.port || DEFAULT_PORTS[origin.protocol];
  return [origin.host, `${origin.hostname}:${port}`].includes(host.toLowerCase());
}

export function resolveTrustedOrigins(
  checks: OptionChecks,
  origins: unknown = [],
): ReadonlySet<string> {
  const problem =
    "must be a list of origins such as 'https://app.example.com', with no path and no wildcard";
  if (!Array.isArray(origins)) throw checks.error('trustedOrigins', problem);
  return new Set(
    origins.map((given: unknown) => {
      const url = parseUrl(given);
      // Not `url.origin`, which is "null" for schemes such as capacitor://.
      const origin = `${url?.protocol}//${url?.host}`;
      if (!url?.host || url.host.includes('*') || url.href.replace(/\/$/, '') !== origin) {
        throw checks.error('trustedOrigins', problem);
      }
      return origin;
    }),
  );
}

function parseUrl(value: unknown): URL | undefined {
  return typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
}
