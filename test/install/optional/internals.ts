import 'reflect-metadata';
import { resolve } from 'node:path';
import { CHECKS } from './checks.js';

async function main(build) {
  const internals = {};
  for (const name of ['metadata', 'patches', 'route-paths', 'validation']) {
    const path = resolve(
      `node_modules/nestjs-mortal-token/dist/${build}/nest/internals/${name}.js`,
    );
    Object.assign(internals, await import(path));
  }
  for (const check of Object.values(CHECKS)) await check(internals);
}

void main(Number(process.argv[2]) >= 12 ? 'esm' : 'cjs');
