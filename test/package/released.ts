// Written against 1.0, with uses that a wider or a moved type would break.
import type { ExecutionContext } from '@nestjs/common';
import {
  MortalTokenError,
  type ExceptionFactory,
  type MortalTokenModuleOptions,
  type MortalTokenService,
  type MortalTokensOptions,
  type TokenKey,
  type TokenStore,
} from 'nestjs-mortal-token';
import { RedisTokenStore, type RedisClient } from 'nestjs-mortal-token/redis';

declare const context: ExecutionContext;
declare const client: RedisClient;
declare const factory: ExceptionFactory;
declare const tokens: MortalTokenService;
declare const options: Required<MortalTokenModuleOptions>;

export const made: Error[] = [factory, options.exceptionFactory].map((make) =>
  make(new MortalTokenError('expired'), context),
);

export const revoking: Array<Promise<void>> = ['ada', 7].map(tokens.revokeAll, tokens);
new Set(['ada']).forEach(tokens.revokeAll.bind(tokens));

export const renewing = ['a text'].map(tokens.renewAsync, tokens);

declare const coreOptions: MortalTokensOptions;
export const eitherWay: [MortalTokenModuleOptions, MortalTokensOptions] = [coreOptions, options];

class CountingStore extends RedisTokenStore {
  added = 0;
  override add(key: TokenKey, lifetime: number): Promise<void> {
    this.added++;
    return super.add(key, lifetime);
  }
}
export const store: TokenStore = new CountingStore(client);

export const isListed = options.trustedOrigins?.includes('https://app.example.com');
export const origins = [...(options.trustedOrigins ?? [])];
