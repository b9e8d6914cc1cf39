// One of two processes that race for a link. Arguments: Redis port, secret.
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { MortalTokens } from 'nestjs-mortal-token/core';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';

const [port, secret] = process.argv.slice(2);
const client = new Redis(Number(port), '127.0.0.1');
const links = new MortalTokens({
  secret,
  singleUse: true,
  store: new RedisTokenStore(client, { timeout: 20 }),
});
await once(client, 'ready');
process.send('ready');

const [text] = await once(process, 'message');
const attempt = () =>
  links.consume(text).then(
    () => 'won',
    (error) => error.reason,
  );
process.send(await Promise.all(Array.from({ length: 100 }, attempt)), () => process.exit());
