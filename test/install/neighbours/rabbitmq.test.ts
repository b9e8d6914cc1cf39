import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { RabbitMQModule } from '@golevelup/nestjs-rabbitmq';
import { Controller, UseFilters, UseGuards } from '@nestjs/common';
import { Ctx, EventPattern, Transport } from '@nestjs/microservices';
import { connect } from 'amqplib';
import { MemoryTokenStore, MortalGuard, MortalMessage } from 'nestjs-mortal-token';
import { rabbitServer, startRabbit } from './rabbit-server.js';
import { OrderConsumer } from './recipes/OrderConsumer.js';
import { SettleRefusals } from './recipes/SettleRefusals.js';
import { boot, until } from './support.js';

const skip = !rabbitServer && !process.env.FAIL_ON_SKIP;
let server, connection, channel;
before(async () => {
  if (skip) return;
  server = await startRabbit();
  connection = await connect(server.url);
  channel = await connection.createChannel();
});
after(async () => {
  await connection?.close();
  await server?.stop();
});

const send = (queue, value) => channel.sendToQueue(queue, Buffer.from(JSON.stringify(value)));
const countOf = async (queue) => (await channel.checkQueue(queue)).messageCount;

test(
  "Nest's transport: the filter drops a refused message, and requeues one in an outage",
  { skip },
  async (t) => {
    const handled = [];
    @Controller()
    @UseGuards(MortalGuard)
    @UseFilters(SettleRefusals)
    class Events {
      @EventPattern('order') take(@MortalMessage() user, @Ctx() context) {
        handled.push(user);
        context.getChannelRef().ack(context.getMessage());
      }
    }
    await channel.assertQueue('refused');
    const queueOptions = { deadLetterExchange: '', deadLetterRoutingKey: 'refused' };
    const store = new MemoryTokenStore();
    const { tokens } = await boot(t, {
      options: { revocable: true, store },
      controllers: [Events],
      async prepare(app) {
        const options = {
          urls: [server.url],
          queue: 'events',
          queueOptions,
          noAck: false,
          prefetchCount: 1,
        };
        app.connectMicroservice({ transport: Transport.RMQ, options });
        await app.startAllMicroservices();
      },
    });
    t.mock.method(store, 'status', () => Promise.reject(new Error('away')), { times: 1 });
    for (const token of [undefined, 'forged', (await tokens.createAsync('ada')).text]) {
      send('events', { pattern: 'order', data: { token } });
    }
    await until(() => handled.length > 0);
    assert.deepEqual([handled, await countOf('refused'), await countOf('events')], [['ada'], 2, 0]);
  },
);

test("@golevelup's: the recipe drops a refused message under globalGuard", { skip }, async (t) => {
  const shipped = [];
  globalThis.ship = async (...order) => void shipped.push(order);
  const { tokens, warnings } = await boot(t, {
    options: { globalGuard: true },
    imports: [RabbitMQModule.forRoot({ uri: server.url, prefetchCount: 1 })],
    providers: [OrderConsumer],
  });
  for (const token of [undefined, 'forged', tokens.create('ada').text]) {
    send('orders', { token, item: 'tea' });
  }
  await until(() => shipped.length > 0);
  assert.deepEqual([shipped, await countOf('orders'), warnings()], [[['ada', 'tea']], 0, []]);
});
