// One of two processes that race. Arguments: the secret, a database's name, and its server as JSON.
import { MortalTokens } from 'nestjs-mortal-token/core';
import { databases } from '../support/databases.js';

const [secret, name, server] = process.argv.slice(2);
const { connect, open } = databases[name];
const store = await open((await connect(JSON.parse(server))).client, { timeout: 20 });

process.on('disconnect', () => process.exit());
process.on('message', async ({ options, call, argument }) => {
  const tokens = new MortalTokens({ secret, store, subject: String, ...options });
  const attempt = () =>
    tokens[call](argument).catch((error) => error.reason ?? `${error.message} ${error.cause}`);
  process.send(await Promise.all(Array.from({ length: 100 }, attempt)));
});
process.send('ready');
