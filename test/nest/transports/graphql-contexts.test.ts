// The contexts that apps make for themselves, and the ones that subclasses hand on.
import { Controller, Get, UseGuards } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { Context, GqlExecutionContext, Mutation, Query, Resolver } from '@nestjs/graphql';
import {
  CurrentToken,
  fromHeader,
  fromQuery,
  getMortalToken,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalTokenService,
  OptionalToken,
} from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot } from '../../support/apps.js';
import { graphqlSetup, graphqlSocket } from '../../support/clients.js';

const typeDefs = `
  type Query { me: String, attached: String, invitation: String }
  type Mutation { rename: String, logOut: String, redeem: String }`;

@Resolver()
class Resolvers {
  constructor(private readonly tokens: MortalTokenService) {}
  @Query() me(@MortalMessage() user) {
    return user;
  }
  @Query() @OptionalToken() attached(@Context('req') request) {
    return request.user;
  }
  @Mutation() rename(@MortalMessage() user) {
    return user;
  }
  @Mutation() async logOut(@CurrentToken() token) {
    await this.tokens.revoke(token);
    return 'out';
  }
}

function outcomeOf({ data, errors }) {
  if (!errors) return Object.values(data)[0];
  return errors[0].extensions?.reason ?? errors[0].message;
}

function start(options, server = {}, providers = [Resolvers]) {
  return boot({
    options: { globalGuard: true, ...options },
    ...graphqlSetup('Apollo on Express', { typeDefs, ...server }),
    providers,
  });
}

/** The whole context is made once, when the socket connects. */
const madeOnce = (makeContext) => ({
  subscriptions: { 'graphql-ws': { onConnect: (ws) => void (ws.extra.made = makeContext(ws)) } },
  context: ({ extra }) => extra.made,
});

describe('with a req that is made once for a socket', () => {
  const server = madeOnce(({ connectionParams }) => ({ req: { headers: connectionParams } }));

  it.each(['{ me }', 'mutation { rename }'])('%s is checked anew each time', async (query) => {
    const { url, tokens, clock } = await start({ revocable: true }, server);
    const [revoked, expired] = [await tokens.createAsync('ada'), await tokens.createAsync('bo')];
    const sockets = [revoked, expired].map((token) =>
      graphqlSocket(url, { authorization: `Bearer ${token}` }),
    );
    const ask = () =>
      Promise.all(sockets.map(async (socket) => outcomeOf(await socket.first(query))));

    expect(await ask()).toEqual(['ada', 'bo']);
    await tokens.revoke(revoked);
    expect(await ask()).toEqual(['revoked', 'bo']);
    clock.advance(3600);
    expect(await ask()).toEqual(['expired', 'expired']);
  });

  it("attachAs goes when its cookie's token dies", async () => {
    const { url, tokens, clock } = await start(
      { cookie: { name: 'sid' }, attachAs: 'user' },
      madeOnce(({ extra }) => ({ req: { headers: extra.request.headers } })),
    );
    const socket = graphqlSocket(url, {}, { cookie: `sid=${tokens.create('ada')}` });
    expect(outcomeOf(await socket.first('{ attached }'))).toBe('ada');
    clock.advance(3600);
    expect(outcomeOf(await socket.first('{ attached }'))).toBe(null);
  });
});

it('refuses a mutation that follows a logout in the same operation', async () => {
  const { request, tokens } = await start({ revocable: true });
  const token = await tokens.createAsync('ada');
  const { body } = await request('/graphql', {
    token,
    json: { query: 'mutation { logOut rename }' },
  });
  expect([body.data, outcomeOf(body)]).toEqual([{ logOut: 'out', rename: null }, 'revoked']);
});

describe('the origin check', () => {
  const mixed = ({ extra, connectionParams }) => ({
    ...extra.request.headers,
    ...connectionParams,
  });
  const cookieOnly = ({ extra }) => ({ cookie: extra.request.headers.cookie });

  it.each([
    ['the request', (ws) => ({ req: ws.extra.request }), 'ada'],
    [
      'a copy with mixed headers',
      (ws) => ({ req: { ...ws.extra.request, headers: mixed(ws) } }),
      'ada',
    ],
    [
      'a copy with one header',
      (ws) => ({ req: { ...ws.extra.request, headers: cookieOnly(ws) } }),
      'ada',
    ],
    [
      'a changed request',
      (ws) => ({ req: Object.assign(ws.extra.request, { headers: mixed(ws) }) }),
      'ada',
    ],
    ['the very headers', (ws) => ({ req: { headers: ws.extra.request.headers } }), 'ada'],
    [
      'mixed headers beside extra',
      (ws) => ({ req: { headers: mixed(ws) }, extra: ws.extra }),
      'ada',
    ],
    [
      'mixed headers alone',
      (ws) => ({ req: { method: 'GET', headers: mixed(ws) } }),
      'cross-origin',
    ],
    ['one header alone', (ws) => ({ req: { headers: cookieOnly(ws) } }), 'cross-origin'],
  ])('holds for a context with %s', async (_, makeContext, fromOwnOrigin) => {
    const { url, tokens, logs } = await start({ cookie: { name: 'sid' } }, madeOnce(makeContext));
    const cookie = `sid=${tokens.create('ada')}`;
    const claims = { origin: url, 'sec-fetch-site': 'same-origin', upgrade: null };
    for (const query of ['{ me }', 'mutation { rename }']) {
      const from = async (origin) =>
        outcomeOf(await graphqlSocket(url, claims, { cookie, origin }).first(query));
      expect([await from('https://evil.example'), await from(url)]).toEqual([
        'cross-origin',
        fromOwnOrigin,
      ]);
    }
    expect(logs.filter((line) => line.includes('Hand on the real one'))).toHaveLength(
      fromOwnOrigin === 'ada' ? 0 : 1,
    );
  });
});

describe('a subclass that hands on', () => {
  const hostOf = (args, context, type = 'http') => {
    const host = new ExecutionContextHost(args, context.getClass(), context.getHandler());
    host.setType(type);
    return host;
  };
  const contexts = {
    'a GqlExecutionContext': (context) => GqlExecutionContext.create(context),
    'a copy': (context) => hostOf([...context.getArgs()], context, context.getType()),
    'the request alone': (context) => hostOf([context.getArgByIndex(2).req], context),
  };

  function resolverWith(other) {
    class Subclass extends MortalGuard {
      canActivate(context) {
        return super.canActivate(other(context));
      }
    }
    @Resolver()
    @UseGuards(Subclass)
    class Links {
      @Mutation() @MortalScope('link') redeem() {
        return 'redeemed';
      }
      @Query() me() {
        return 'in';
      }
    }
    return Links;
  }

  it.each(
    Object.keys(contexts).flatMap((name) => [
      [name, true],
      [name, false],
    ]),
  )('%s runs a link once (globalGuard: %s)', async (name, globalGuard) => {
    const scopes = { link: { singleUse: true } };
    const { request, tokens } = await start({ globalGuard, scopes }, {}, [
      resolverWith(contexts[name]),
    ]);
    const token = await tokens.use('link').createAsync();
    const { body } = await request('/graphql', {
      token,
      json: { query: 'mutation { a: redeem b: redeem }' },
    });
    expect([body.data, outcomeOf(body)]).toEqual([
      { a: 'redeemed', b: null },
      expect.stringMatching(/used$/),
    ]);
  });

  it("a handshake as a route's request keeps the origin check", async () => {
    const { url, tokens } = await start(
      { globalGuard: false, cookie: { name: 'sid' }, scopes: { link: {} } },
      madeOnce(({ extra }) => ({ req: extra.request })),
      [resolverWith(contexts['the request alone'])],
    );
    const cookie = `sid=${tokens.create()}`;
    const from = async (origin) =>
      outcomeOf(await graphqlSocket(url, {}, { cookie, origin }).first('{ me }'));
    expect([await from('https://evil.example'), await from(url)]).toEqual([
      expect.stringContaining('another origin'),
      'in',
    ]);
  });

  it('a context with no handler is told so', async () => {
    const bare = (context) => new ExecutionContextHost([context.getArgByIndex(2).req]);
    const { request, tokens } = await start({ scopes: { link: {} } }, {}, [resolverWith(bare)]);
    const { body } = await request('/graphql', {
      token: tokens.create(),
      json: { query: '{ me }' },
    });
    expect(body.errors[0].message).toContain('a context with no class or handler');
  });
});

it('finds the token through a GqlExecutionContext, of a resolver or of a route', async () => {
  const seen = [];
  class Looking extends MortalGuard {
    canActivate(context) {
      super.canActivate(GqlExecutionContext.create(context));
      return seen.push(getMortalToken(GqlExecutionContext.create(context)).message) > 0;
    }
  }
  @Controller()
  @Resolver()
  @UseGuards(Looking)
  class Both {
    @Query() @Get('me') me(@MortalMessage() user) {
      return user;
    }
  }
  const { request, tokens } = await boot({
    options: {},
    ...graphqlSetup('Apollo on Express', { typeDefs }),
    providers: [Both],
    controllers: [Both],
  });
  const token = tokens.create('ada');
  expect(outcomeOf((await request('/graphql', { token, json: { query: '{ me }' } })).body)).toBe(
    'ada',
  );
  expect((await request('/me', { token })).body).toBe('ada');
  expect(seen).toEqual(['ada', 'ada']);
  expect((await request('/me')).headers.get('www-authenticate')).toBe('Bearer realm="api"');
});

it('warns of resolvers whose scopes share an attachAs', async () => {
  @Resolver()
  class Invitations {
    @Query() @MortalScope('invite') invitation() {}
  }
  const logsWith = async (attachAs) => {
    const scopes = {
      invite: { from: fromHeader('x-invite'), attachAs },
      mail: { attachAs: 'user' },
    };
    return (await start({ attachAs: 'user', scopes }, {}, [Resolvers, Invitations])).logs;
  };
  expect(await logsWith('user')).toEqual([
    expect.stringMatching(
      /Scopes "default" and "invite" have the same "attachAs", 'user'.*GraphQL/,
    ),
  ]);
  expect(await logsWith('invitation')).toEqual([]);
});

it('runs a link once behind a guard that overlooks refusals', async () => {
  class Lenient extends MortalGuard {
    async canActivate(context) {
      await super.canActivate(context).catch(() => {});
      return true;
    }
  }
  @Resolver()
  @UseGuards(Lenient, MortalGuard)
  class Links {
    @Mutation() redeem() {
      return 'in';
    }
    @Query() me() {
      return 'in';
    }
  }
  const { request, tokens } = await start({ globalGuard: false, singleUse: true }, {}, [Links]);
  for (const query of ['mutation { a: redeem b: redeem c: redeem }', '{ a: me b: me c: me }']) {
    const { body } = await request('/graphql', {
      token: await tokens.createAsync(),
      json: { query },
    });
    expect(Object.values(body.data).filter(Boolean)).toEqual(['in']);
  }
});

it('serves thousands of resolvers for a token in the query', async () => {
  const { request, tokens } = await start({ from: fromQuery() });
  const query = `{ ${Array.from({ length: 6000 }, (_, index) => `a${index}: me`).join(' ')} }`;
  const { status, headers } = await request(`/graphql?token=${tokens.create('ada')}`, {
    json: { query },
  });
  expect([status, headers.get('cache-control')]).toEqual([200, 'no-store']);
});

it('reads the headers of a req of its own beside extra', async () => {
  const server = madeOnce(({ connectionParams, extra }) => ({
    req: { headers: connectionParams },
    extra,
  }));
  const { url, tokens } = await start({}, server);
  const socket = graphqlSocket(url, { authorization: `Bearer ${tokens.create('ada')}` });
  expect(outcomeOf(await socket.first('{ me }'))).toBe('ada');
});
