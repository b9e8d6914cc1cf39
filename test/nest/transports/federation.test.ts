import { ApolloFederationDriver } from '@nestjs/apollo';
import { UseGuards } from '@nestjs/common';
import { GraphQLModule, ResolveField, ResolveReference, Resolver } from '@nestjs/graphql';
import { MercuriusFederationDriver } from '@nestjs/mercurius';
import { fromHeader, MortalGuard, MortalMessage, MortalScope, Public } from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, platforms } from '../../support/apps.js';

const typeDefs = `
  type Query { unused: String }
  type Account @key(fields: "id") { id: ID!, reader: String }
  type Team @key(fields: "id") { id: ID!, reader: String }`;

@Resolver('Account')
class Accounts {
  @ResolveReference() find(@MortalMessage() reader) {
    return { id: 1, reader };
  }
}

@Resolver('Team')
@UseGuards(MortalGuard)
@MortalScope('invite')
class Teams {
  @ResolveReference() find(@MortalMessage() reader) {
    return { id: 1, reader };
  }
}

const query = `{
  _entities(representations: [{ __typename: "Account", id: 1 }, { __typename: "Team", id: 1 }]) {
    ... on Account { reader }
    ... on Team { reader }
  }
}`;

describe.each([
  ['Apollo', ApolloFederationDriver, platforms.Express],
  ['Mercurius', MercuriusFederationDriver, platforms.Fastify],
])('a subgraph of %s', (_, driver, adapter) => {
  const start = (providers, fieldResolverEnhancers, globalGuard = true) =>
    boot({
      adapter,
      providers,
      options: { globalGuard, scopes: { invite: { from: fromHeader('x-invite') } } },
      imports: [
        GraphQLModule.forRootAsync({
          driver,
          useFactory: () => ({ typeDefs, fieldResolverEnhancers }),
        }),
      ],
    });

  it('gives each reference resolver the message of its own scope', async () => {
    const { request, tokens, logs } = await start([Accounts, Teams], ['guards']);
    expect(logs).toEqual([]);
    const headers = { 'x-invite': tokens.use('invite').create('inviter').text };
    const both = await request('/graphql', {
      json: { query },
      headers,
      token: tokens.create('ada'),
    });
    expect(both.body.data._entities).toEqual([{ reader: 'ada' }, { reader: 'inviter' }]);
    const { body } = await request('/graphql', { json: { query }, headers });
    expect([body.data._entities, body.errors[0].extensions.reason]).toEqual([
      [null, { reader: 'inviter' }],
      'missing',
    ]);
  });

  it('does not boot where Nest would skip their guards', async () => {
    await expect(start([Accounts])).rejects.toThrow(
      /_entities.*fieldResolverEnhancers.*Accounts\.find/,
    );
    await expect(start([Teams], [], false)).rejects.toThrow('Teams.find');
  });

  it('boots with a public one, and warns of the fields that _entities reaches', async () => {
    @Resolver('Account')
    class Open {
      @ResolveReference() @Public() find() {}
      @ResolveField() reader() {}
    }
    expect((await start([Open])).logs).toEqual([
      expect.stringMatching(/_entities.*: Open\.reader\./),
    ]);
  });
});
