// A native addon, so it is installed on first use: no `npm ci` should depend on a platform's binary
// for the sake of one row.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

const NAME = '@node-rs/jsonwebtoken';
const folder = fileURLToPath(new URL('../node_modules/.cache/bench/', import.meta.url));

/** `undefined` if it cannot be had here. */
export function loadNativeRival() {
  try {
    if (!existsSync(`${folder}node_modules/${NAME}`)) {
      mkdirSync(folder, { recursive: true });
      execFileSync('npm', ['install', '--prefix', folder, '--ignore-scripts', `${NAME}@0.5.11`]);
    }
    return createRequire(folder)(`./node_modules/${NAME}`);
  } catch {
    console.log(`\nLeaving ${NAME} out, as it could not be installed.`);
    return undefined;
  }
}
