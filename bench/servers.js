import { databases } from '../test/support/databases.js';

/** A database as the tests start it. One that is not installed is left out. */
export async function withDatabase(name, use) {
  const { isThere, start, connect, open } = databases[name];
  if (!isThere) return console.log(`\nLeaving ${name} out, as it is not installed.`);
  const server = await start();
  const { client, close } = await connect(server);
  try {
    return await use({ client, server, open });
  } finally {
    await close();
    await server.stop();
  }
}
