import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { afterAll, expect, it, vi } from 'vitest';
import { runCommand } from '../../lib/cli/commands.js';
import { readUnverified } from '../../lib/cli/unverified.js';
import { forge, otherSecret, secret, setUp } from '../support/tokens.js';

const folder = mkdtempSync(join(tmpdir(), 'mortal-cli-'));
afterAll(() => rmSync(folder, { recursive: true }));

function spawn(args, { env = { MORTAL_TOKEN_SECRET: secret }, input = '' } = {}) {
  return new Promise((resolve) => {
    const child = execFile(
      process.execPath,
      ['dist/esm/cli/main.js', ...args.map(String)],
      { env },
      (_, out, err) =>
        resolve({
          status: child.exitCode,
          out,
          err,
          json: out.startsWith('{') ? JSON.parse(out) : undefined,
        }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** The same in this process, which is much quicker. */
async function run(args, { env = { MORTAL_TOKEN_SECRET: secret }, input = '' } = {}) {
  const printed = { log: '', error: '' };
  for (const name of Object.keys(printed)) {
    vi.spyOn(console, name).mockImplementation((line) => void (printed[name] += `${line}\n`));
  }
  vi.spyOn(process, 'stdin', 'get').mockReturnValue(Readable.from([Buffer.from(input)]));
  vi.stubEnv('MORTAL_TOKEN_SECRET', env.MORTAL_TOKEN_SECRET);
  const status = await runCommand(args.map(String)).finally(vi.unstubAllEnvs);
  const { log: out, error: err } = printed;
  return { status, out, err, json: out.startsWith('{') ? JSON.parse(out) : undefined };
}

function fileWith(bytes) {
  const path = join(folder, crypto.randomUUID());
  writeFileSync(path, bytes);
  return path;
}

const { tokens } = setUp({
  clock: Date.now,
  scopes: {
    invite: { digest: 'sha512' },
    link: { singleUse: true, bindTo: () => 'x', encrypt: true },
  },
});

it('prints a new secret that the module takes', async () => {
  const [one, other] = await Promise.all([spawn(['secret'], { env: {} }), spawn(['secret'])]);
  expect(one.out).toMatch(/^[\w-]{43}\n$/);
  expect(one.out).not.toBe(other.out);
});

it('creates tokens that an app verifies', async () => {
  expect(tokens.verify((await run(['create'])).out).message).toBeUndefined();
  expect(tokens.verify((await run(['create', '42'])).out).message).toBe('42');
  const { out } = await run([
    'create',
    '{"id":42}',
    '--json',
    '--scope',
    'invite',
    '--digest=sha512',
    '--ttl',
    '90',
    '--encrypt',
  ]);
  const token = tokens.use('invite').verify(out);
  expect([token.message, token.expiresAt - token.issuedAt]).toEqual([{ id: 42 }, 90_000]);
  expect((await run(['inspect', out])).json).toMatchObject({ encrypted: true });
});

it('verifies signature and time only, and says so', async () => {
  const link = await tokens.use('link').createAsync({ id: 1 });
  await tokens.use('link').consume(link);
  const { status, json } = await spawn(['verify', '-', '--scope', 'link'], {
    input: `${link}\r\n`,
  });
  expect([status, json]).toMatchObject([
    0,
    {
      valid: true,
      message: { id: 1 },
      expiresAt: link.expiresAt.toISOString(),
      checked: expect.stringContaining('signature and time only'),
    },
  ]);
});

it.each([
  [forge(tokens.create()), 'forged'],
  [tokens.create(1, { ttl: -1 }), 'expired'],
  ['junk', 'malformed'],
  ['-', 'missing'],
])('exits with 1 and the reason for a refused token (%#)', async (token, reason) => {
  expect(await run(['verify', token])).toMatchObject({ status: 1, json: { valid: false, reason } });
});

it('inspects without a secret, marked as unverified, and prints no control character', async () => {
  const { status, json, out } = await run(['inspect', forge(tokens.create('\x1b[2J\x9b'))], {
    env: {},
  });
  expect([status, json]).toMatchObject([
    0,
    { verified: false, message: '\x1b[2J\x9b', encrypted: false },
  ]);
  expect(out).toMatch(/^[ -~\n]+$/);
  expect(await run(['inspect', 'junk'])).toMatchObject({
    status: 1,
    json: { reason: 'malformed' },
  });
});

it('finds the token in a header that was pasted without quotes', async () => {
  const { json } = await run(['verify', 'Authorization:', 'Bearer', tokens.create('ada')]);
  expect(json).toMatchObject({ valid: true, message: 'ada' });
});

it.each([
  [tokens.use('invite').create(), 'Try --digest sha512'],
  [tokens.create().text.slice(0, -1), 'cut short'],
  [tokens.create(), 'Check the secret and --scope'],
  [(await setUp({ refresh: {} }).tokens.createPair()).refreshToken, 'a refresh token'],
])('hints at why a token is forged (%#)', async (token, hint) => {
  const { status, json } = await run(['verify', token, '--scope', 'invite']);
  expect([status, json.reason, json.hint]).toEqual([1, 'forged', expect.stringContaining(hint)]);
});

it.each([
  [['-'], 'two\nlines'],
  [['--', '-'], '-'],
  [['minutes', '--ttl', '15'], 'minutes'],
  [['--ttl', '15', '--', 'minutes'], 'minutes'],
  [['--ttl', '15m', 'minutes'], 'minutes'],
])('takes the message of %j', async (args, message) => {
  const { out } = await run(['create', ...args], { input: 'two\r\nlines\r\n' });
  expect(tokens.verify(out).message).toBe(message);
});

it('signs with the first secret file, and verifies with each', async () => {
  const files = (...secrets) => secrets.flatMap((each) => ['--secret-file', fileWith(each)]);
  const { out } = await run(['create', ...files(secret, otherSecret)]);
  expect(tokens.isValid(out)).toBe(true);
  expect((await run(['verify', out, ...files(otherSecret, secret)])).status).toBe(0);
});

it('says when an option overrules itself, and tells its version', async () => {
  const { out, err } = await run(['create', '--ttl', '9', '--ttl', '1d']);
  expect([tokens.verify(out).ttl > 9, err]).toEqual([
    true,
    expect.stringContaining('the last counts'),
  ]);
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(await spawn(['--version'])).toMatchObject({ status: 0, out: `${version}\n` });
});

it('inspects any body without throwing', () => {
  fc.assert(
    fc.property(fc.nat(40), fc.uint8Array({ maxLength: 60, size: 'max' }), (flags, rest) => {
      const claims = readUnverified(
        `mt1.12345678.id.${Buffer.from([flags, ...rest]).toString('base64url')}.x`,
      );
      expect(claims === undefined || Number.isFinite(new Date(claims.expiresAt).getTime())).toBe(
        true,
      );
    }),
  );
});

const utf16 = (text) => Buffer.from(text, 'utf16le');
it.each([
  `${secret}\n`,
  `\uFEFF${secret}\r\n`,
  utf16(`\uFEFF${secret}\r\n`),
  utf16(`\uFEFF${secret}`).swap16(),
  utf16(secret),
  utf16(secret).swap16(),
])('reads the same secret from a file, however it was saved (%#)', async (bytes) => {
  const { status } = await run(['verify', tokens.create(), '--secret-file', fileWith(bytes)], {
    env: { MORTAL_TOKEN_SECRET: otherSecret },
  });
  expect(status).toBe(0);
});

it.each([
  [[], 'no command'],
  [[secret], 'unknown command'],
  [['create', '--secret', secret], 'MORTAL_TOKEN_SECRET or --secret-file'],
  [['create', `--${secret}`], 'unknown option'],
  [['create', '--ttl'], '--ttl needs a value'],
  [['create', '--scope', '--json'], '--scope needs a value'],
  [['create', '--json=yes'], '--json takes no value'],
  [['create', '--ttl', 'soon'], '"ttl" must be'],
  [['create', secret, '--json'], 'must be JSON'],
  [['create', 'two', 'words'], 'one message'],
  [['create', '--secret-file', secret], 'cannot be read (ENOENT)'],
  [['create', '--secret-file', fileWith('short')], 'shorter than 32 bytes'],
  [['create', '--secret-file', fileWith(Buffer.from(`${secret}é`, 'latin1'))], 'Save it as UTF-8'],
  [['create', '--secret-file', fileWith('\r\n')], 'is empty'],
  [['create', '--secret-file', fileWith(`DATABASE_URL=${secret}\r\nPORT=3000`)], 'env file'],
  [['create', '--secret-file', fileWith(`export TOKEN_SECRET="${secret}"`)], 'env file'],
  [['create', '--secret-file', fileWith(`${secret}\r${otherSecret}`)], 'several lines'],
  [
    ['create', '--secret-file', fileWith(secret), '--secret-file', fileWith('')],
    'number 2 is empty',
  ],
  [['create', '--ttl', '15', 'minutes'], 'a unit follows --ttl'],
  [['create', 'hello', '--ttl=2', 'Days'], 'a unit follows --ttl'],
  [['create', '--ttl', '1h', '30m'], 'a second duration'],
  [['create', '-'], 'holds no text'],
  [['create', '--json', '{"id":12345678901234567890}'], 'would be rounded'],
  [['inspect', JSON.stringify([tokens.create(), tokens.create()])], 'this has 2'],
  [['verify', 'two', 'words'], 'takes one token'],
  [['verify'], 'takes one token'],
  [['secret', 'now'], 'no arguments'],
])('exits with 2 for wrong usage, repeating no argument (%#)', async (args, message) => {
  const { status, out, err } = await run(args);
  expect([status, out, err]).toEqual([2, '', expect.stringContaining(message)]);
  expect(err).not.toContain(secret);
});

it('asks for a secret where there is none, and helps', async () => {
  expect(await spawn(['create'], { env: {} })).toMatchObject({
    status: 2,
    err: expect.stringContaining('Set MORTAL_TOKEN_SECRET'),
  });
  expect(await run(['verify', '--help'])).toMatchObject({
    status: 0,
    out: expect.stringContaining('Usage:'),
  });
});
