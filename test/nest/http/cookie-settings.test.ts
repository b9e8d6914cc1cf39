import { expect, it } from 'vitest';
import { boot, launch } from '../../support/apps.js';

it.each([
  [{ name: '__Host-sid', secure: false }, 'secure'],
  [{ name: '__host-sid', domain: 'example.com' }, 'domain'],
  [{ name: '__Host-sid', path: '/app' }, 'path'],
  [{ name: '__Secure-sid', secure: false }, 'secure'],
  [{ name: 'sid', sameSite: 'none', secure: false }, 'secure'],
  [{ name: 'sid', partitioned: true, secure: false }, 'secure'],
  [{ name: 'sid', sameSite: true }, 'sameSite'],
  [{ name: 'sid', path: '/a;b' }, 'path'],
  [{ name: 'sid', path: 'app' }, 'path'],
  [{ name: 'sid', domain: 'a\r\nb' }, 'domain'],
  [{ name: 'sid', maxAge: 0 }, 'maxAge'],
  [{ name: 'a b' }, 'name'],
  [{}, 'name'],
])('stops the boot for the cookie %j', async (cookie, option) => {
  await expect(launch({ options: { cookie } })).rejects.toThrow(
    `Scope "default": "cookie.${option}" must`,
  );
});

it.each([
  { name: '__Host-sid' },
  { name: 'sid', secure: false, path: '/app', domain: 'example.com' },
])('boots with the cookie %j', async (cookie) => {
  expect((await boot({ options: { cookie } })).logs).toEqual([]);
});

it.each(
  [
    'https://a.example',
    () => true,
    ['*'],
    ['null'],
    ['a.example'],
    ['https://*'],
    ['https://*.com'],
    ['https://*.com.'],
    ['https://pr-*.a.example'],
    ['https://a.*.example'],
    ['https://*.*.a.example'],
    [/a/],
    ['https://a.example/app'],
    [undefined],
  ].map((each) => [each]),
)('stops the boot for the trustedOrigins %j', async (trustedOrigins) => {
  await expect(launch({ options: { trustedOrigins } })).rejects.toThrow('"trustedOrigins" must be');
});

it('warns of a __Http- cookie that script could read', async () => {
  const { logs } = await boot({
    options: { cookie: { name: '__Host-Http-sid', httpOnly: false } },
  });
  expect(logs).toEqual([expect.stringContaining('"cookie.name" starts with __Http-')]);
});
