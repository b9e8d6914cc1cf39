import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

function onPath(...names) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

export const redisServer = onPath('redis-server');
export const chromium = onPath('chromium', 'chromium-browser', 'google-chrome');
export const python = onPath('python3');
export const pgbouncer = onPath('pgbouncer') ?? ['/usr/sbin/pgbouncer'].find(existsSync);

// Debian keeps the server's programs off the path.
const debian = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
export const initdb =
  onPath('initdb') ??
  debian.map((major) => `/usr/lib/postgresql/${major}/bin/initdb`).findLast(existsSync);
