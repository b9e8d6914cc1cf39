import { execFileSync, spawn } from 'node:child_process';
import { createPublicKey, hkdfSync } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MortalTokens } from 'nestjs-mortal-token/core';
import { jwt } from 'nestjs-mortal-token/jwt';
import { expect, it, onTestFinished } from 'vitest';
import { requester } from '../support/apps.js';
import { haproxy, pythonWithJwt } from '../support/programs.js';
import { bootRealApp, importExample } from '../support/real-app.js';
import { freePort } from '../support/redis.js';
import { forge, secret } from '../support/tokens.js';

const PYJWT = `
import json, sys, time, jwt
from cryptography.hazmat.primitives.asymmetric import ec
algorithm, text, reading, writing = sys.argv[1:]
if algorithm == 'ES256':
    reading = jwt.PyJWK(json.loads(reading)).key
    order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551
    writing = ec.derive_private_key(int(writing, 16) % (order - 1) + 1, ec.SECP256R1())
claims = jwt.decode(text, reading, algorithms=[algorithm], issuer='us', audience='api')
print(jwt.encode({'seen': claims['sub'], 'iss': 'us', 'aud': 'api', 'exp': int(time.time()) + 60}, writing, algorithm))`;

it.skipIf(!pythonWithJwt).each(['HS256', 'HS512', 'ES256'])(
  'PyJWT reads and writes %s',
  (algorithm) => {
    const tokens = new MortalTokens({
      secret,
      format: jwt({ algorithm, issuer: 'us', audience: 'api' }),
    });
    // As docs/format.md says.
    const seed = Buffer.from(
      hkdfSync('sha256', secret, 'mortal-token/1', 'jwt-sign:ES256:default', 48),
    );
    const keys =
      algorithm === 'ES256'
        ? [JSON.stringify(tokens.jwks().keys[0]), seed.toString('hex')]
        : [secret, secret];
    const theirs = execFileSync(pythonWithJwt, [
      '-c',
      PYJWT,
      algorithm,
      tokens.create({ sub: 'Zoë' }).text,
      ...keys,
    ]);
    expect(tokens.verify(String(theirs)).message).toEqual({ seen: 'Zoë' });
  },
);

it.skipIf(!haproxy)("HAProxy verifies the docs' ES256 token with the key set alone", async () => {
  const { AppModule } = await importExample('docs/jwt.md', 'KeySetController');
  const { request, tokens } = await bootRealApp({ imports: [AppModule] });
  const [key] = (await request('/.well-known/jwks.json')).body.keys;
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'mortal-haproxy-')), await freePort()];
  writeFileSync(
    join(folder, 'key.pem'),
    createPublicKey({ key, format: 'jwk' }).export({ type: 'spki', format: 'pem' }),
  );
  writeFileSync(
    join(folder, 'config'),
    `global
      maxconn 10
    frontend gate
      mode http
      timeout client 5s
      bind 127.0.0.1:${port}
      http-request deny deny_status 401 unless { http_auth_bearer,jwt_verify("ES256","${folder}/key.pem") -m int 1 }
      http-request return status 200 content-type text/plain lf-string '%[http_auth_bearer,jwt_payload_query($.sub)]'\n`,
  );
  const gateway = spawn(haproxy, ['-f', join(folder, 'config')]);
  onTestFinished(() => (gateway.kill('SIGKILL'), rmSync(folder, { recursive: true })));

  const through = requester(`http://127.0.0.1:${port}`);
  const token = tokens.create({ sub: 'ada' });
  await expect.poll(async () => (await through('/', { token })).body).toBe('ada');
  expect((await through('/', { token: forge(token) })).status).toBe(401);
});
