// Installs the package into new apps outside the checkout, as users do. It needs the npm registry.
// `npm run test:install -- nest11 core` runs only those named.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'mortal-install-'));
process.once('exit', () => rmSync(scratch, { recursive: true }));

const env = { ...process.env, MORTAL_TOKEN_SECRET: 'a secret for tests only, of 32 bytes or more' };

function run(cwd, command, ...args) {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    cwd,
    env,
    encoding: 'utf8',
    timeout: 900_000,
  });
  assert.equal(status, 0, `${command} ${args.join(' ')}\n${error ?? ''}${stdout}${stderr}`);
  return stdout.trim();
}

const writeJson = (folder, name, value) => writeFileSync(join(folder, name), JSON.stringify(value));
const install = (folder, ...packages) =>
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', ...packages);
const copy = (source, folder) =>
  cpSync(join(root, 'test/install', source), join(folder, 'src'), { recursive: true });

function newProject(name, manifest, packages) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeJson(folder, 'package.json', { private: true, ...manifest });
  install(folder, ...packages);
  return folder;
}

function compile(folder, module, include, options = {}) {
  const compilerOptions = {
    module,
    target: 'ES2022',
    strict: true,
    skipLibCheck: false,
    types: ['node'],
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    rootDir: 'src',
    outDir: 'dist',
    ...options,
  };
  writeJson(folder, 'tsconfig.json', { compilerOptions, include });
  run(folder, 'npx', 'tsc');
}

const [packed] = JSON.parse(run(root, 'npm', 'pack', '--json', '--pack-destination', scratch));
const tarball = join(scratch, packed.filename);

// The oldest Node that is supported, and the newest with long-term support.
const nodes = ['20.19', '24'].map((version) =>
  join(
    newProject(`node${version}`, { allowScripts: { node: true } }, [`node@${version}`]),
    'node_modules/node/bin/node',
  ),
);
const onEachNode = (folder, ...args) => nodes.map((node) => run(folder, node, ...args));

const nest = (major, ...names) => names.map((name) => `@nestjs/${name}@${major}`);
const nestApp = (major) => [
  ...nest(major, 'common', 'core', 'platform-express'),
  'reflect-metadata',
  'rxjs',
  `typescript@${major < 12 ? 5 : '6.0'}`,
  '@types/node@20',
  '@types/express',
];

function checkNest(major, swaggerMajor) {
  const isEsm = major >= 12;
  const module = major === 10 ? 'commonjs' : 'nodenext';
  const jest = {
    rootDir: 'src',
    testRegex: '.*\\.spec\\.ts$',
    transform: { '^.+\\.ts$': ['ts-jest', { useESM: isEsm }] },
    moduleNameMapper: { '^(\\./(app|exercise))\\.js$': '$1' },
    ...(isEsm && { extensionsToTreatAsEsm: ['.ts'] }),
  };
  const jestMajor = major === 10 ? 29 : 30;
  const folder = newProject(`nest${major}`, { type: isEsm ? 'module' : 'commonjs', jest }, [
    tarball,
    ...nestApp(major),
    ...nest(major, 'testing'),
    `jest@${jestMajor}`,
    `@types/jest@${jestMajor}`,
    'ts-jest',
  ]);
  assert(
    !existsSync(join(folder, 'node_modules/@nestjs/websockets')),
    'an optional package was installed',
  );

  copy('app', folder);
  compile(folder, module, ['src'], { types: ['node', 'jest'], isolatedModules: major > 10 });
  onEachNode(folder, 'dist/main.js');
  onEachNode(
    folder,
    ...(isEsm ? ['--experimental-vm-modules'] : []),
    'node_modules/jest/bin/jest.js',
    '--runInBand',
  );

  install(
    folder,
    ...nest(major, 'websockets', 'platform-ws', 'platform-fastify', 'microservices'),
    `@nestjs/swagger@${swaggerMajor}`,
    'ws',
    '@types/ws',
  );
  copy('optional', folder);
  // The declarations of @nestjs/microservices name brokers' packages that are not installed.
  compile(folder, module, ['src/optional.ts'], { skipLibCheck: true });
  onEachNode(folder, 'dist/optional.js', String(major));
}

const CHECKS = {
  tarball() {
    const strays = packed.files
      .map(({ path }) => path)
      .filter(
        (path) =>
          !/^(dist\/(esm|cjs)\/.*\.(js|d\.ts)|(dist\/cjs\/)?package\.json|(README|CHANGELOG)\.md|LICENSE)$/.test(
            path,
          ),
      );
    assert.deepEqual(strays, []);
    assert(
      Object.keys(JSON.parse(readFileSync(join(root, 'package.json'))).dependencies).length <= 2,
    );
    const folder = newProject('linters', {}, ['publint@0.3', '@arethetypeswrong/cli@0.18']);
    run(folder, 'npx', 'publint', '--strict', tarball);
    run(folder, 'npx', 'attw', tarball);
  },

  nest10: () => checkNest(10, 7),
  nest11: () => checkNest(11, 11),
  nest12: () => checkNest(12, 12),

  git() {
    const folder = newProject('git', { type: 'module' }, [
      `git+${pathToFileURL(root)}`,
      ...nestApp(12),
    ]);
    copy('app', folder);
    compile(folder, 'nodenext', ['src/main.ts']);
    onEachNode(folder, 'dist/main.js');
  },

  bundled() {
    const folder = newProject('bundled', {}, [tarball, ...nestApp(11), 'esbuild']);
    copy('app', folder);
    compile(folder, 'nodenext', ['src/main.ts']);
    // Only what Nest itself loads lazily is left out, by exact name. Ours must need no such help.
    const lazy =
      '^(class-validator|class-transformer|@nestjs/(microservices|websockets)/.*|@nestjs/microservices)$';
    const plugin = `{ name: 'lazy', setup: (build) => build.onResolve({ filter: new RegExp('${lazy}') }, ({ importer }) => (importer.includes('@nestjs') ? { external: true } : undefined)) }`;
    // With no conditions the CommonJS build is taken; by default, the ESM one.
    for (const conditions of ['undefined', '[]']) {
      const outfile = join(scratch, 'bundle.cjs');
      run(
        folder,
        'node',
        '-e',
        `require('esbuild').build({ entryPoints: ['dist/main.js'], bundle: true, platform: 'node', conditions: ${conditions}, outfile: ${JSON.stringify(outfile)}, plugins: [${plugin}] })`,
      );
      onEachNode(scratch, outfile);
    }
  },

  core() {
    const folder = newProject('core', {}, [tarball, 'typescript@5', '@types/node@20']);
    assert(!existsSync(join(folder, 'node_modules/@nestjs')), 'Nest was installed');
    cpSync(join(root, 'test/install/core-only.ts'), join(folder, 'src/main.ts'));
    compile(folder, 'nodenext', ['src']);
    const token = run(folder, 'npx', 'mortal-token', 'create', 'hello');
    onEachNode(folder, 'dist/main.js', token);
    onEachNode(folder, 'node_modules/.bin/mortal-token', 'verify', token);
  },

  node24: () => run(root, nodes[1], 'node_modules/vitest/vitest.mjs', 'run'),
};

let failures = 0;
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CHECKS);
for (const name of names) {
  try {
    CHECKS[name]();
    console.log(`ok: ${name}`);
  } catch (error) {
    failures++;
    console.error(`FAILED: ${name}\n${error.message}`);
  }
}
console.log(`install: ${names.length - failures} passed, ${failures} failed`);
process.exitCode = failures ? 1 : 0;
