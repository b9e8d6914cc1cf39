import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';

// A snapshot's script can require only Node's own modules, so this one loads the build itself.
const script = `
  const exported = {};
  const source = require('node:fs').readFileSync(${JSON.stringify(resolve('dist/cjs/core/formats/fast-crypto.js'))}, 'utf8');
  new Function('exports', 'require', source)(exported, require);
  exported.randomBase64Url(12);
  require('node:v8').startupSnapshot.setDeserializeMainFunction(() => {
    console.log(exported.randomBase64Url(12));
  });`;

it('gives processes that start from one snapshot different ids and nonces', () => {
  const cwd = mkdtempSync(join(tmpdir(), 'mortal-snapshot-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  writeFileSync(join(cwd, 'main.js'), script);
  const node = (...args) =>
    execFileSync(process.execPath, ['--snapshot-blob', 'blob', ...args], { cwd, stdio: 'pipe' });

  node('--build-snapshot', 'main.js');
  const [one, other] = [String(node()), String(node())];
  expect(one).toMatch(/^[\w-]{16}\n$/);
  expect(one).not.toBe(other);
});
