import { Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  Ctx,
  EventPattern,
  MessagePattern,
  Payload,
  Server,
  Transport,
} from '@nestjs/microservices';
import {
  MortalMessage,
  MortalScope,
  MortalTokenModule,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import { firstValueFrom } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { boot, collectingLogger, moduleOf } from '../../support/apps.js';
import { freePort, host } from '../../support/redis.js';
import { secret } from '../../support/tokens.js';

@Controller()
class Handlers {
  heard = [];
  @MessagePattern('bare') bare(@Payload() payload, @Ctx() context) {
    return { payload, user: context.user };
  }
  @MessagePattern('open') @Public() open() {}
  @MessagePattern('nested') @MortalScope('nested') nested(@MortalMessage() user) {
    return user;
  }
  @EventPattern('news') first(@MortalMessage() user) {
    this.heard.push(user);
  }
  @EventPattern('news') @MortalScope('nested') second(@MortalMessage() user) {
    this.heard.push(user);
  }
}

const options = {
  globalGuard: true,
  attachAs: 'user',
  scopes: { nested: { from: (context) => context.switchToRpc().getData().auth?.jwt } },
};

async function tcp() {
  const microservice = { transport: Transport.TCP, options: { host, port: await freePort() } };
  const client = ClientProxyFactory.create(microservice);
  onTestFinished(() => client.close());
  return {
    microservice,
    client,
    send: (...args) => firstValueFrom(client.send(...args)).catch((error) => error),
  };
}

it('guards a microservice that stands alone, with no warning', async () => {
  const { microservice, client, send } = await tcp();
  const { logs, logger } = collectingLogger();
  const module = moduleOf({
    imports: [MortalTokenModule.forRoot({ secret, ...options })],
    controllers: [Handlers],
  });
  const app = await NestFactory.createMicroservice(module, { ...microservice, logger });
  onTestFinished(() => app.close());
  await app.listen();
  expect(logs).toEqual([]);

  const token = String(app.get(MortalTokenService).create('ada'));
  const auth = { jwt: app.get(MortalTokenService).use('nested').create('bo') };
  expect(await send('bare', { token })).toEqual({ payload: { token }, user: 'ada' });
  expect(await send('nested', { auth })).toBe('bo');
  for (const payload of [5, 'text', [], { metadata: { getMap: 1 } }]) {
    expect(await send('bare', payload)).toMatchObject({ reason: 'missing' });
  }

  client.emit('news', { token, auth });
  await expect.poll(() => app.get(Handlers).heard.toSorted()).toEqual(['ada', 'bo']);
});

it.each([
  [true, { reason: 'missing' }],
  [false, { payload: {} }],
])(
  'warns that globalGuard needs inheritAppConfig in a hybrid app (%s)',
  async (inheritAppConfig, answer) => {
    const { microservice, send } = await tcp();
    const prepare = (app) => (
      app.connectMicroservice(microservice, { inheritAppConfig }),
      app.startAllMicroservices()
    );
    const { logs } = await boot({ options, controllers: [Handlers], prepare });
    expect(await send('bare', {})).toMatchObject(answer);
    expect(logs).toEqual([
      expect.stringMatching(/inheritAppConfig: true.*: Handlers\.bare, Handlers\.nested, /),
    ]);
  },
);

it('keeps messages apart on a transporter that gives them all one context', async () => {
  class OneContext extends Server {
    context = {};
    listen = (done) => done();
    close() {}
    send = (data) => this.getHandlerByPattern('nested')(data, this.context);
  }
  const strategy = new OneContext();
  const module = moduleOf({
    imports: [MortalTokenModule.forRoot({ secret, ...options })],
    controllers: [Handlers],
  });
  const app = await NestFactory.createMicroservice(module, { strategy, logger: false });
  onTestFinished(() => app.close());
  await app.listen();
  const users = ['ada', 'bo', 'cy'];
  const send = (user) =>
    strategy.send({ auth: { jwt: app.get(MortalTokenService).use('nested').create(user) } });
  expect(await Promise.all(users.map(send))).toEqual(users);
});
