import { MortalTokenError } from '../errors.js';
import type { TokenDraft } from '../formats/format.js';
import type { PairOptions, RefreshCallOptions } from '../scopes/options.js';
import type { RefreshScope, Scope } from '../scopes/scope.js';
import { resolveTimes } from '../tokens/create-times.js';
import { bindNewToken, prepareMessage, writeToken } from '../tokens/create.js';
import { addRecord, keyOf, recordLifetime, serializeDetails } from '../tokens/records.js';
import { boundValueOf, isStillBound, rotate } from '../tokens/state.js';
import type { MortalToken } from '../tokens/token.js';
import { authenticate, verifyText, type Authentic } from '../tokens/verify.js';
import type { Vetted } from '../tokens/vet.js';
import { pairOf, type TokenPair } from './token-pair.js';

export async function createPair(
  scope: Scope,
  message: unknown,
  options: PairOptions = {},
): Promise<TokenPair> {
  const refreshScope = refreshScopeOf(scope, 'createPair()');
  scope.checks.keys(options, ['details']);
  const details = serializeDetails(scope, options.details);
  const vetted = await prepareMessage(scope, message);
  const boundValue = await bindNewToken(scope, vetted.message);

  const made = writePair(scope, refreshScope, vetted, { boundValue, generation: 0 });
  await addRecord(scope, keyOf(scope, made.access), made.lifetime, details);
  return made.pair;
}

/** The store is told last, so a failure at any earlier step leaves the old token as it was. */
export async function refreshPair(
  scope: Scope,
  input: unknown,
  options: RefreshCallOptions = {},
): Promise<TokenPair> {
  const refreshScope = refreshScopeOf(scope, 'refresh()');
  scope.checks.keys(options, ['message']);
  const change = scope.checks.optionalFunction('message', options.message, '(old) => next');

  // The app's function is not called for a session that is over.
  const recovery = await verifyText(refreshScope, input, change ? 'keep' : 'stateless');
  if (!recovery.valid) throw new MortalTokenError(recovery.reason);
  const old = recovery.token;
  const key = keyOf(scope, old);
  // From the text, since `old.message` has been through the schema.
  const { contents } = authenticate(refreshScope, old, scope.now()) as Authentic;

  const vetted = change
    ? await changeMessage(scope, old, change)
    : { json: JSON.stringify(contents.message), message: old.message };

  // The old binding is checked last: a change since the new value was read cannot be adopted.
  const boundValue = await boundValueOf(scope, vetted.message);
  if (scope.bindTo) {
    const oldValue = change
      ? await boundValueOf(scope, (await reread(refreshScope, old)).message)
      : boundValue;
    if (boundValue === undefined || !isStillBound(contents, oldValue)) {
      throw new MortalTokenError('stale');
    }
  }

  // Whether this call advances the session or a racing one just has, the next generation is this.
  const generation = contents.generation as number;
  const made = writePair(scope, refreshScope, vetted, {
    id: old.id,
    firstIssuedAt: old.firstIssuedAt.getTime(),
    generation: generation + 1,
    boundValue,
  });
  const reason = await rotate(refreshScope, key, generation, made.lifetime);
  if (reason) throw new MortalTokenError(reason);
  return made.pair;
}

function refreshScopeOf(scope: Scope, call: string): RefreshScope {
  if (scope.refreshScope) return scope.refreshScope;
  throw scope.checks.error('refresh', `must be set to use ${call}, if only to {}`);
}

/** Afresh, since the app's function may have changed the message that it was given. */
async function reread(scope: Scope, token: MortalToken): Promise<MortalToken> {
  const recovery = await verifyText(scope, token, 'stateless');
  if (recovery.valid) return recovery.token;
  throw new MortalTokenError(recovery.reason);
}

async function changeMessage(
  scope: Scope,
  old: MortalToken,
  change: (old: unknown) => unknown,
): Promise<Vetted> {
  const { subject } = keyOf(scope, old);
  const next = await change(old.message);
  if (next === undefined && old.message !== undefined) {
    throw scope.checks.error('message', 'gave nothing. It must give the new message');
  }
  const vetted = await prepareMessage(scope, next);
  if (keyOf(scope, { id: old.id, message: vetted.message }).subject === subject) return vetted;
  throw scope.checks.error('message', 'cannot change the subject. Log the other one in instead');
}

function writePair(
  scope: Scope,
  refreshScope: RefreshScope,
  vetted: Vetted,
  session: Pick<TokenDraft, 'id' | 'firstIssuedAt' | 'generation' | 'boundValue'>,
): { pair: TokenPair; access: MortalToken; lifetime: number } {
  const { issuedAt } = resolveTimes(scope, undefined);
  // Also at the login, so that a pair that fits a cookie then does so ever after.
  const { firstIssuedAt = issuedAt } = session;
  const { ttl, maxLifetime } = refreshScope.refresh;
  const endsAt = Math.min(issuedAt + ttl, firstIssuedAt + maxLifetime);
  if (!(endsAt > issuedAt)) throw new MortalTokenError('expired');
  const expiresAt = Math.min(issuedAt + scope.ttl, endsAt);

  const draft = { ...session, json: vetted.json, issuedAt, firstIssuedAt, stored: true };
  const access = writeToken(scope, { ...draft, expiresAt, generation: undefined }, vetted);
  const refresh = writeToken(refreshScope, { ...draft, id: access.id, expiresAt: endsAt }, vetted);
  return {
    pair: pairOf([access, refresh], Math.ceil((expiresAt - issuedAt) / 1000)),
    access,
    lifetime: recordLifetime(scope, endsAt, issuedAt),
  };
}
