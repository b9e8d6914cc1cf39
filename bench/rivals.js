// Installed on first use: no `npm ci` should depend on a platform's binary, or on a whole framework,
// for the sake of a row.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** A `require` that finds the package, or `undefined` if it cannot be had here. */
export function installRival(name, version) {
  const path = `../node_modules/.cache/bench/${name.replace('/', '-')}-${version}/`;
  const folder = fileURLToPath(new URL(path, import.meta.url));
  try {
    if (!existsSync(`${folder}node_modules/${name}`)) {
      mkdirSync(folder, { recursive: true });
      const args = ['install', '--silent', '--ignore-scripts', '--prefix', folder];
      execFileSync('npm', [...args, `${name}@${version}`]);
    }
    const require = createRequire(folder);
    require(name);
    return require;
  } catch {
    console.log(`\nLeaving ${name} out, as it could not be installed.`);
    return undefined;
  }
}
