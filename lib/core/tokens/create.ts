import type { TokenContents, TokenDraft } from '../formats/format.js';
import type { CreateOptions } from '../scopes/options.js';
import type { Scope } from '../scopes/scope.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import { resolveTimes, type Times } from './create-times.js';
import { serializeMessage } from './message.js';
import { askStore, boundValueOf, keyOf, recordLifetime } from './state.js';
import { MortalToken } from './token.js';
import { vetMessage, type Vetted } from './vet.js';

/** Gives a promise only if the scope is stateful or its schema is async. */
export function createToken(
  scope: Scope,
  message: unknown,
  options: CreateOptions | undefined,
): MaybePromise<MortalToken> {
  const times = resolveTimes(scope, options);
  const json = serializeMessage(scope.checks, message);
  if (!scope.schema && !scope.stateful) return writeToken(scope, draftOf(json, times));

  const throughFormat = (candidate: string | undefined): unknown => {
    const text = scope.formats[0].codec.write(draftOf(candidate, times));
    return readBack(scope, text, times.issuedAt).message;
  };
  return andThen(vetMessage(scope, json, throughFormat), (vetted) =>
    scope.stateful
      ? writeStateful(scope, vetted, times)
      : writeToken(scope, draftOf(vetted.json, times), vetted),
  );
}

function draftOf(
  json: string | undefined,
  { issuedAt, expiresAt, notBefore }: Times,
  boundValue?: string,
  stored?: boolean,
): TokenDraft {
  return { json, issuedAt, expiresAt, notBefore, boundValue, stored };
}

/** The token's fields are read back from its text, so they are exactly what a verifier will see. */
export function writeToken(
  scope: Scope,
  draft: TokenDraft,
  vetted?: Pick<Vetted, 'message'>,
): MortalToken {
  const { format, codec } = scope.formats[0];
  const text = codec.write(draft);
  if (text.length > scope.maxLength) {
    throw scope.checks.error(
      'maxLength',
      `is ${scope.maxLength} and this token has ${text.length} characters. Raise it, or shorten the message`,
    );
  }
  return new MortalToken(scope, text, format.name, () => {
    const contents = readBack(scope, text, draft.issuedAt);
    return vetted ? { ...contents, message: vetted.message } : contents;
  });
}

function readBack(scope: Scope, text: string, now: number): TokenContents {
  const contents = scope.formats[0].codec.read(text, now);
  if (typeof contents === 'object') return contents;
  throw scope.checks.error('format', 'cannot read the token that it wrote');
}

async function writeStateful(scope: Scope, vetted: Vetted, times: Times): Promise<MortalToken> {
  const { store } = scope;
  const boundValue = await boundValueOf(scope, vetted.message);
  if (scope.bindTo && boundValue === undefined) {
    throw scope.checks.error('bindTo', 'gave no value, so there is nothing to bind a new token to');
  }
  const token = writeToken(scope, draftOf(vetted.json, times, boundValue, !!store), vetted);

  const lifetime = recordLifetime(scope, times.expiresAt, times.issuedAt);
  if (store && lifetime > 0) {
    const key = keyOf(scope, token);
    await askStore(() => store.add(key, lifetime));
  }
  return token;
}
