import { EventEmitter, on } from 'node:events';
import { UseGuards } from '@nestjs/common';
import { Context, Mutation, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import {
  CurrentToken,
  fromHeader,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import { describe, expect, it, vi } from 'vitest';
import { boot } from '../../support/apps.js';
import { graphqlServers, graphqlSetup, graphqlSocket } from '../../support/clients.js';

const typeDefs = `
  type Post { title: String, reader: String }
  type Query { me: String, attached: String, staff: String, post: Post, unchecked: String }
  type Mutation { rename: String, redeem: String }
  type Subscription { posted: Post, watched: String }`;

const posts = new EventEmitter();

@Resolver('Post')
class Resolvers {
  constructor(private readonly tokens: MortalTokenService) {}
  @Subscription() @UseGuards(MortalGuard) async *watched(@CurrentToken() token) {
    for await (const [{ title }] of on(posts, 'post')) {
      if (!(await this.tokens.recoverAsync(token)).valid) return;
      yield { watched: title };
    }
  }
  @Query() @UseGuards(MortalGuard) me(@MortalMessage() user) {
    return user;
  }
  @Query() @UseGuards(MortalGuard) attached(@Context('req') request) {
    return request.user;
  }
  @Query() @UseGuards(MortalGuard) @MortalScope('staff') staff(@MortalMessage() user) {
    return user;
  }
  @Query() @Public() post() {
    return { title: 'Hello' };
  }
  @Query() unchecked(@MortalMessage() user) {
    return user;
  }
  @ResolveField() @UseGuards(MortalGuard) reader(@MortalMessage() user) {
    return user;
  }
  @Mutation() @UseGuards(MortalGuard) rename(@MortalMessage() user) {
    return user;
  }
  @Mutation() @UseGuards(MortalGuard) @MortalScope('link') redeem() {
    return 'redeemed';
  }
  @Subscription('posted', { resolve: ([post]) => post }) @UseGuards(MortalGuard) posted() {
    return on(posts, 'post');
  }
}

const reasonsOf = ({ errors = [] }) => errors.map(({ extensions }) => extensions?.reason);

describe.each(Object.keys(graphqlServers))('%s', (server) => {
  async function start(options = {}, fieldResolverEnhancers = ['guards']) {
    const scopes = { staff: { from: fromHeader('x-staff') }, link: { singleUse: true } };
    const app = await boot({
      options: { cookie: { name: 'sid' }, scopes, ...options },
      ...graphqlSetup(server, { typeDefs, fieldResolverEnhancers }),
      providers: [Resolvers],
    });
    return {
      ...app,
      send: async (query, init) =>
        (await app.request('/graphql', { json: { query }, ...init })).body,
    };
  }

  it('verifies once for all the resolvers of a request, and anew for the next', async () => {
    const bindTo = vi.fn(async () => 'hash');
    const { send, tokens } = await start({ bindTo, attachAs: 'user' });
    const token = await tokens.createAsync('ada');
    bindTo.mockClear();
    expect(await send('{ me attached post { reader } }', { token })).toEqual({
      data: { me: 'ada', attached: 'ada', post: { reader: 'ada' } },
    });
    expect(bindTo).toHaveBeenCalledOnce();
    bindTo.mockResolvedValue('changed');
    expect(reasonsOf(await send('mutation { rename }', { token }))).toEqual(['stale']);
  });

  it("keeps each resolver from another's token", async () => {
    const { send, tokens } = await start();
    const token = tokens.create('ada');
    const both = await send('{ me staff again: me unchecked }', {
      token,
      headers: { 'x-staff': String(tokens.use('staff').create('root')) },
    });
    expect(both.data).toEqual({ me: 'ada', staff: 'root', again: 'ada', unchecked: null });
    expect(
      reasonsOf(await send('{ me staff }', { token, headers: { 'x-staff': String(token) } })),
    ).toEqual(['forged']);
  });

  it('guards a field of a public query, and warns where Nest would skip that guard', async () => {
    const { send, logs } = await start();
    const result = await send('{ post { title reader } }');
    expect([result.data, reasonsOf(result)]).toEqual([
      { post: { title: 'Hello', reader: null } },
      ['missing'],
    ]);
    expect(logs.join()).not.toContain('fieldResolverEnhancers');
    expect((await start({}, [])).logs.join()).toMatch(/fieldResolverEnhancers.*Resolvers\.reader/);
  });

  it('lets one link run one mutation, however many aliases ask', async () => {
    const { send, tokens } = await start();
    const result = await send('mutation { a: redeem b: redeem }', {
      token: await tokens.use('link').createAsync(),
    });
    expect([result.data, reasonsOf(result)]).toEqual([{ a: 'redeemed', b: null }, ['used']]);
  });

  it('renews a cookie once, and refuses it from another origin', async () => {
    const { request, send, tokens, clock } = await start({ renew: {} });
    const cookie = `sid=${tokens.create('ada')}`;
    clock.advance(3500);
    expect(
      (
        await request('/graphql', { json: { query: '{ me again: me }' }, headers: { cookie } })
      ).headers.getSetCookie(),
    ).toHaveLength(1);
    const { errors } = await send('mutation { rename }', {
      headers: { cookie, origin: 'https://evil.example' },
    });
    expect(errors[0].extensions).toMatchObject({ code: 'FORBIDDEN', reason: 'cross-origin' });
  });

  it('takes a query by GET for a safe request, not for a handshake', async () => {
    const { request, tokens } = await start();
    const headers = {
      cookie: `sid=${tokens.create('ada')}`,
      origin: 'https://other.example',
      'apollo-require-preflight': '1',
    };
    expect((await request('/graphql?query={me}', { headers })).body).toEqual({
      data: { me: 'ada' },
    });
  });

  it('lets a subscription end itself when its token dies', async () => {
    posts.removeAllListeners();
    const { url, tokens, clock } = await start();
    const events = graphqlSocket(url, { token: tokens.create('ada') }).iterate(
      'subscription { watched }',
    );
    await vi.waitUntil(() => posts.listenerCount('post') > 0);
    const next = () => (posts.emit('post', { title: 'News' }), events.next());
    expect((await next()).value).toEqual({ data: { watched: 'News' } });
    clock.advance(3600);
    expect((await next()).done).toBe(true);
  });

  it('checks a subscription as it starts, and its guarded fields at each event', async () => {
    posts.removeAllListeners();
    const { url, tokens, clock } = await start({ renew: {} });
    const query = 'subscription { posted { title reader } }';
    expect((await graphqlSocket(url, {}).first(query)).errors[0].extensions).toMatchObject({
      code: 'UNAUTHENTICATED',
      reason: 'missing',
    });

    const socket = graphqlSocket(url, { token: tokens.create('ada') });
    const events = socket.iterate(query);
    await vi.waitUntil(() => posts.listenerCount('post') > 0);
    const next = async () => (posts.emit('post', { title: 'News' }), (await events.next()).value);
    clock.advance(3500);
    expect(await next()).toEqual({ data: { posted: { title: 'News', reader: 'ada' } } });
    expect(await socket.first('{ me }')).toEqual({ data: { me: 'ada' } });

    clock.advance(100);
    const late = await next();
    expect([late.data, reasonsOf(late)]).toEqual([
      { posted: { title: 'News', reader: null } },
      ['expired'],
    ]);
    expect(reasonsOf(await socket.first('{ me }'))).toEqual(['expired']);
  });

  it('finds the token of a socket in the usual places', async () => {
    const { url, tokens } = await start();
    const token = tokens.create('ada');
    const bearer = `Bearer ${token}`;
    for (const [params, headers] of [
      [{ Authorization: bearer }],
      [{ token: bearer }],
      [{ token: '' }, { authorization: bearer }],
      [{ headers: { authorization: bearer } }],
      [{}, { authorization: bearer }],
      [undefined, { cookie: `sid=${token}`, origin: url }],
    ]) {
      expect(await graphqlSocket(url, params, headers).first('{ me }')).toEqual({
        data: { me: 'ada' },
      });
    }
  });

  it('refuses the cookie of a cross-origin socket, whatever its connectionParams claim', async () => {
    const { url, tokens } = await start();
    const claim = { 'sec-fetch-site': 'same-origin' };
    const socket = graphqlSocket(
      url,
      { ...claim, headers: claim },
      { cookie: `sid=${tokens.create('ada')}`, origin: 'https://evil.example' },
    );
    expect(reasonsOf(await socket.first('subscription { posted { title } }'))).toEqual([
      'cross-origin',
    ]);
    expect(reasonsOf(await socket.first('{ me }'))).toEqual(['cross-origin']);
  });
});
