import { strictEqual } from 'node:assert';
import { gemV2 } from 'nestjs-mortal-token/compat';
import { MemoryTokenStore, MortalTokens } from 'nestjs-mortal-token/core';
import { createTableSql } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { checkTokenStore } from 'nestjs-mortal-token/testing';

const tokens = new MortalTokens({
  secret: process.env.MORTAL_TOKEN_SECRET,
  accept: [{ format: gemV2() }],
});
strictEqual(tokens.verify(process.argv[2]).message, 'hello');
strictEqual(typeof RedisTokenStore, 'function');
strictEqual(createTableSql('logins').includes('"logins"'), true);
void checkTokenStore(new MemoryTokenStore());

// `require` and `import` must give one copy of each class.
void import('nestjs-mortal-token/core').then((imported) =>
  strictEqual(imported.MortalTokens, MortalTokens),
);
