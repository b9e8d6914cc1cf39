import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createSigner } from 'fast-jwt';
import { MortalTokens } from 'nestjs-mortal-token/core';
import {
  column,
  cycle,
  interleave,
  manyTexts,
  messageOf,
  newSecret,
  percent,
  printTable,
  summary,
} from './measure.js';

const CONNECTIONS = 32;
const BURST_MS = 100;
const ROUNDS = 81;
const ANSWER = '{"userId":4242}';

async function cpuOf(server) {
  server.send('cpu');
  const [{ user, system }] = await once(server, 'message');
  return user + system;
}

/** Requests per second, and the server's microseconds for each. Raw sockets make a cheap load. */
async function burst(server, sockets, nextRequest) {
  const cpuBefore = await cpuOf(server);
  const start = performance.now();
  let answered = 0;
  const drive = (socket) =>
    new Promise((resolve, reject) => {
      let received = '';
      const send = () => socket.write(nextRequest());
      socket.removeAllListeners('data').on('data', (chunk) => {
        received += chunk;
        if (received.includes('statusCode')) {
          return reject(new Error(`A request failed:\n${received}`));
        }
        if (!received.includes(ANSWER)) return;
        received = '';
        answered++;
        if (performance.now() - start < BURST_MS) send();
        else resolve();
      });
      send();
    });
  await Promise.all(sockets.map(drive));
  const rate = (answered * 1000) / (performance.now() - start);
  return { rate, cpu: ((await cpuOf(server)) - cpuBefore) / answered };
}

export async function benchHttp() {
  const secret = newSecret();
  const message = messageOf(50);
  const tokens = new MortalTokens({ secret });
  const sign = createSigner({ key: secret, expiresIn: 3_600_000 });
  const ours = await manyTexts(() => tokens.create(message));
  const jwts = await manyTexts(() =>
    sign({ ...message, jti: randomBytes(12).toString('base64url') }),
  );

  const requests = (path, texts) =>
    cycle(
      texts.map(
        (text) =>
          `GET /${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer ${text}\r\n\r\n`,
      ),
    );
  const guards = {
    'an empty guard': requests('empty', ours),
    'two hashes and JSON.parse': requests('leastWork', ours),
    MortalGuard: requests('mortal', ours),
    'a fast-jwt guard': requests('fastJwt', jwts),
    'Passport with passport-jwt': requests('passport', jwts),
  };

  const rows = [];
  for (const platform of ['Fastify', 'Express']) {
    const server = fork(new URL('http-server.js', import.meta.url), [platform, secret], {
      execArgv: [],
    });
    const [port] = await once(server, 'message');
    const sockets = Array.from({ length: CONNECTIONS }, () =>
      connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1'),
    );
    const samples = await interleave(
      guards,
      (nextRequest) => burst(server, sockets, nextRequest),
      ROUNDS,
    );
    for (const socket of sockets) socket.destroy();
    server.disconnect();
    const empty = samples['an empty guard'];
    for (const [name, own] of Object.entries(samples)) {
      const [rates, cpu] = [column(own, 'rate'), column(own, 'cpu')];
      rows.push([
        platform,
        name,
        summary(rates, 0),
        percent(rates, column(empty, 'rate')),
        summary(cpu, 1),
        percent(column(empty, 'cpu'), cpu),
      ]);
    }
  }
  printTable(
    'A guarded route',
    ['Platform', 'Guard', 'Requests a second', 'of empty', 'CPU µs a request', 'of empty, by CPU'],
    rows,
  );
}
