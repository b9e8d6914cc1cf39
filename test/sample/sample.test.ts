import { execFileSync, execSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { requester } from '../support/apps.js';
import { useBrowser } from '../support/browser.js';
import { chromium, initdb, redisServer } from '../support/programs.js';
import { startPostgres } from '../support/postgres.js';
import { startRedis } from '../support/redis.js';
import { secret, wrongCode } from '../support/tokens.js';

const password = 'correct horse';

async function startSample(env = {}) {
  // Its clock runs ahead by 30 seconds for each message, so that no test has to wait for a renewal.
  const clock = `const now = Date.now; let ahead = 0; Date.now = () => now() + ahead; process.on('message', () => process.send(ahead += 30000))`;
  const child = spawn(
    process.execPath,
    ['--import', `data:text/javascript,${clock}`, 'sample/dist/main.js'],
    { env: { PORT: '0', ...env }, stdio: ['ignore', 'pipe', 'inherit', 'ipc'] },
  );
  let output = '';
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (data) => (output += data).includes('/api/refresh') && resolve());
    child.once('exit', () => reject(new Error(`The sample ended:\n${output}`)));
  });
  const [url] = /http:\/\/127\.0\.0\.1:\d+/.exec(output);
  return {
    url,
    output,
    request: requester(url),
    skipAhead: () => (child.send('skip'), once(child, 'message')),
    stop: () => void child.kill('SIGKILL'),
  };
}

let sample;
beforeAll(async () => {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'sample', '--noCheck']);
  sample = await startSample();
});
afterAll(() => sample?.stop());

async function signUp(email, app = sample) {
  await app.request('/signup', { json: { email, password } });
  return logIn(email, app);
}

async function logIn(email, { request } = sample, words = password) {
  return (await request('/login', { json: { email, password: words } })).body.token;
}

describe('the JSON routes', () => {
  it('say that the secret is random', () =>
    expect(sample.output).toContain('TOKEN_SECRET is not set'));

  it('sign up, log in, invite and log out', async () => {
    const { request, url } = sample;
    const [token, second, third] = [
      await signUp('a@example.com'),
      await logIn('a@example.com'),
      await logIn('a@example.com'),
    ];
    expect((await request('/me', { token })).body.email).toBe('a@example.com');

    const path = (
      await request('/invitations', { token, json: { email: 'b@example.com' } })
    ).body.link.slice(url.length);
    expect((await request(path)).body).toEqual({ from: 'a@example.com', to: 'b@example.com' });
    expect((await request(`/invitation?token=${token}`)).body.reason).toBe('forged');

    const statuses = () =>
      Promise.all(
        [token, second, third].map(async (each) => (await request('/me', { token: each })).status),
      );
    await request('/logout', { token, method: 'POST' });
    expect(await statuses()).toEqual([401, 200, 200]);
    await request('/logout-everywhere', { token: second, method: 'POST' });
    expect(await statuses()).toEqual([401, 401, 401]);
  });

  it('refuse bad input', async () => {
    const status = async (path, json) => (await sample.request(path, { json })).status;
    const account = { email: 'c@example.com', password };
    expect(
      (await Promise.all([status('/signup', account), status('/signup', account)])).toSorted(),
    ).toEqual([201, 409]);
    expect([
      await status('/signup', {}),
      await status('/login', { ...account, password: 5 }),
      await status('/login', { ...account, password: 'wrong' }),
    ]).toEqual([400, 400, 401]);
    expect((await sample.request('/login', { method: 'POST' })).status).toBe(400);
  });

  it('reset a password once, through the outbox, and kill older links and logins', async () => {
    const { request } = sample;
    const email = 'd@example.com';
    const login = await signUp(email);
    for (const each of [email, email, 'nobody@example.com']) {
      expect(await request('/forgot-password', { json: { email: each } })).toMatchObject({
        status: 202,
        body: '',
      });
    }
    const [token, older] = (await request('/outbox')).body.map(({ link }) =>
      new URL(link).searchParams.get('token'),
    );
    const reset = async (json) => (await request('/reset-password', { json })).status;
    expect([
      await reset({ token, password: 'short' }),
      await reset({ token, password: 'a new password' }),
    ]).toEqual([400, 204]);
    expect([
      await reset({ token, password }),
      await reset({ token: older, password }),
      (await request('/me', { token: login })).status,
    ]).toEqual([401, 401, 401]);
    expect(await logIn(email, sample, 'a new password')).toMatch(/^mt1/);
  });

  it("follow the printed curl lines through an API client's login and refresh", async () => {
    const curl = (path, values = {}) => {
      const line = sample.output
        .split('\n')
        .find((each) => each.includes(`curl ${sample.url}${path} `));
      const filled = line.replace(/\w+_TOKEN/, (name) => values[name]);
      return JSON.parse(execSync(`${filled} --silent --noproxy '*'`));
    };
    curl('/signup');
    const first = curl('/api/login');
    const next = curl('/api/refresh', { REFRESH_TOKEN: first.refreshToken });
    expect(curl('/devices', { ACCESS_TOKEN: next.accessToken })).toMatchObject([
      { isCurrent: true },
    ]);
    await sample.request('/logout', { token: next.accessToken, method: 'POST' });
    expect(curl('/api/refresh', { REFRESH_TOKEN: next.refreshToken }).reason).toBe('revoked');
  });

  it.skipIf(!initdb)('use PostgreSQL when DATABASE_URL is set', async () => {
    const postgres = await startPostgres();
    const app = await startSample({ DATABASE_URL: postgres.url, TOKEN_SECRET: secret });
    onTestFinished(() => (app.stop(), postgres.stop()));
    const token = await signUp('e@example.com', app);
    expect((await app.request('/me', { token })).status).toBe(200);
    await postgres.crash();
    expect((await app.request('/me', { token })).status).toBe(503);
  });

  it.skipIf(!redisServer)('use Redis when REDIS_URL is set', async () => {
    const redis = await startRedis();
    const app = await startSample({ REDIS_URL: redis.url, TOKEN_SECRET: secret });
    onTestFinished(() => (app.stop(), redis.stop()));
    const token = await signUp('e@example.com', app);
    expect((await app.request('/me', { token })).status).toBe(200);
    await redis.command('flushall');
    expect((await app.request('/me', { token })).body.reason).toBe('revoked');
  });
});

describe.skipIf(!chromium)('the page', () => {
  const openPage = useBrowser();

  async function open(options) {
    const page = await openPage(undefined, options);
    await page.clock.install();
    await page.goto(sample.url);
    return page;
  }
  const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
  const textOf = (page, selector) => expect.poll(() => page.locator(selector).innerText());

  async function submitAccount(page, button, email, words = password) {
    await page.getByLabel('E-mail').fill(email);
    await page.getByLabel('Password', { exact: true }).fill(words);
    await press(page, button);
  }

  it('signs up, renews, invites, resets a password and logs out everywhere', async () => {
    const email = 'page@example.com';
    const page = await open();
    await submitAccount(page, 'Sign up', email);
    await textOf(page, '#email').toBe(email);
    await page.clock.fastForward(10_000);
    await textOf(page, '#countdown').toMatch(/^4:[3-5]\d$/);
    await sample.skipAhead();
    await page.clock.fastForward(20_000);
    await textOf(page, '#renewals').toBe('1');

    await page.getByLabel('Invite someone').fill('guest@example.com');
    await page.keyboard.press('Enter');
    await page
      .getByRole('listitem')
      .filter({ hasText: 'guest@example.com' })
      .getByRole('link')
      .click();
    await textOf(page, '#invitation p').toBe(`${email} invited guest@example.com.`);

    await page.getByRole('button', { name: 'Log out', exact: true }).click();
    await submitAccount(page, 'Forgot password', email, '');
    const resetLink = page
      .getByRole('listitem')
      .filter({ hasText: `password to ${email}` })
      .getByRole('link');
    await resetLink.click();
    await page
      .getByLabel('New password', { exact: true })
      .and(page.locator('input'))
      .fill('a new password');
    await page.keyboard.press('Enter');
    await textOf(page, '#notice').toContain('Your password is changed');
    await resetLink.click();
    await textOf(page, '#notice').toContain('(stale)');

    const token = await logIn(email, sample, 'a new password');
    await submitAccount(page, 'Log in', email, 'a new password');
    await page.getByRole('button', { name: 'Log out everywhere' }).click();
    await textOf(page, '#notice').toBe('You are logged out everywhere.');
    expect((await sample.request('/me', { token })).body.reason).toBe('revoked');
  });

  it('lists the devices, and logs out one or the others', async () => {
    const email = 'devices@example.com';
    const page = await open();
    await sample.request('/signup', { json: { email, password } });
    const logInAs = async (path, device) =>
      (await sample.request(path, { json: { email, password, device } })).body;
    const tokens = [
      (await logInAs('/login', 'Tablet')).token,
      (await logInAs('/api/login', 'Phone')).accessToken,
      (await logInAs('/api/login', 'Script')).accessToken,
    ];
    const statuses = () =>
      Promise.all(tokens.map(async (token) => (await sample.request('/me', { token })).status));
    const names = () => expect.poll(() => page.locator('#devices bdi').allInnerTexts());

    await page.getByLabel('Name this device').fill('Laptop');
    await submitAccount(page, 'Log in', email);
    await names().toEqual(['Laptop', 'Script', 'Phone', 'Tablet']);
    await page.getByRole('button', { name: 'Log out: Phone' }).click();
    await names().toEqual(['Laptop', 'Script', 'Tablet']);
    expect(await statuses()).toEqual([200, 401, 200]);
    await page.getByRole('button', { name: 'Log out the others' }).click();
    await names().toEqual(['Laptop']);
    expect(await statuses()).toEqual([401, 401, 401]);
  });

  it('logs in by a code, is remembered, and logs out with a dead cookie', async () => {
    const email = 'code@example.com';
    const token = await signUp(email);
    const page = await open();
    await page.getByLabel('Remember me').check();
    await submitAccount(page, 'Send me a code', email.toUpperCase(), '');
    await press(page, 'Send it again');
    await textOf(page, '#notice').toContain('again');
    const [code, again] = (await page.locator('#outbox').innerText()).match(/(?<=code is )\d+/g);
    expect(again).toBe(code);

    await page.getByLabel('Your code').fill(wrongCode(code));
    await press(page, 'Log in');
    await textOf(page, '#notice').toContain('Attempts left: 4');
    await page.getByLabel('Your code').fill(code);
    await press(page, 'Log in');
    await textOf(page, '#countdown').toBe('30 days');
    expect((await page.context().cookies())[0].expires).toBeGreaterThan(Date.now() / 1000);

    await sample.request('/logout-everywhere', { token, method: 'POST' });
    await press(page, 'Log out');
    await textOf(page, '#notice').toBe('You are logged out.');
    expect(await page.context().cookies()).toEqual([]);
  });

  it('makes an API key and a signed download, which work with no login', async () => {
    const email = 'keys@example.com';
    const page = await open();
    await submitAccount(page, 'Sign up', email);
    await page.getByLabel('Name a new key').fill('Backups');
    await press(page, 'Make a key');
    await textOf(page, '#keys').toContain('Never used');
    const line = await page.locator('#new-key').innerText();
    const curl = (text = line) => JSON.parse(execSync(`${text} --silent --noproxy '*'`));
    expect([curl().email, curl(line.replace('/me', '/keys')).reason]).toEqual([email, 'missing']);

    await press(page, 'Make a link');
    await textOf(page, '#keys').toContain('Used at');
    const link = page.getByRole('link', { name: 'account.txt' });
    const [download] = await Promise.all([page.waitForEvent('download'), link.click()]);
    const path = download.url().slice(sample.url.length);
    expect([download.suggestedFilename(), (await sample.request(path)).body]).toEqual([
      'account.txt',
      `The account of ${email}\n`,
    ]);
    const moved = path.replace('/account', '0/account');
    expect((await sample.request(moved)).body.detail).toBe('other-audience');

    await press(page, 'Revoke: Backups');
    await textOf(page, '#notice').toBe('Backups is revoked.');
    expect(curl().reason).toBe('revoked');
  });

  it('hides the cookie from script, and refuses a form from another origin', async () => {
    const page = await open();
    await submitAccount(page, 'Sign up', 'victim@example.com');
    await textOf(page, '#email').toBe('victim@example.com');
    expect(await page.context().cookies()).toMatchObject([
      { name: 'session', httpOnly: true, expires: -1 },
    ]);
    expect(await page.evaluate(() => document.cookie)).toBe('');

    // Another port is the same site, so SameSite=Lax lets the cookie through.
    const elsewhere = createServer((_, response) =>
      response
        .setHeader('content-type', 'text/html')
        .end(`<form method="post" action="${sample.url}/logout"><button>Win</button></form>`),
    );
    onTestFinished(() => void elsewhere.close());
    await once(elsewhere.listen(0, '127.0.0.1'), 'listening');
    await page.goto(`http://127.0.0.1:${elsewhere.address().port}`);
    const [response] = await Promise.all([
      page.waitForResponse('**/logout'),
      page.getByRole('button').click(),
    ]);
    expect(response.status()).toBe(403);
    await page.waitForURL('**/logout');
    await page.goto(sample.url);
    await textOf(page, '#email').toBe('victim@example.com');
  });

  it("works by keyboard on a phone, and keeps users' text as text", async () => {
    const page = await open({ viewport: { width: 320, height: 640 } });
    await page.getByLabel('E-mail').focus();
    for (const text of [`${'long'.repeat(15)}@example.com`, password, '<img src=x>', '', '']) {
      await page.keyboard.type(text);
      await page.keyboard.press('Tab');
    }
    const markup = '<img src=x>';
    await page.route('**/outbox', (route) =>
      route.fulfill({ json: [{ to: markup, subject: markup, link: sample.url }] }),
    );
    await page.keyboard.press('Enter');
    await textOf(page, '#outbox').toBe(`${markup} to ${markup}`);
    await textOf(page, '#devices bdi').toBe(markup);
    await expect
      .poll(() =>
        page.evaluate(() => [document.activeElement.id, document.documentElement.scrollWidth]),
      )
      .toEqual(['logged-in-title', 320]);
  });

  it('has Swagger UI at /docs', async () => {
    const page = await open();
    await page.goto(`${sample.url}/docs`);
    await textOf(page, '.auth-wrapper').toContain('Authorize');
  });
});
