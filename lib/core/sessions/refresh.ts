import { audienceToSign } from '../audiences/audience.js';
import { randomBase64Url } from '../formats/fast-crypto.js';
import type { TokenContents, TokenDraft } from '../formats/format.js';
import type { PairOptions, RefreshCallOptions } from '../scopes/options.js';
import type { RefreshScope, Scope } from '../scopes/scope.js';
import { issueTime, rememberedTimes } from '../tokens/terms.js';
import { bindNewToken, prepareMessage, writeToken, type BeforeListing } from '../tokens/create.js';
import { readDemands } from '../tokens/demands.js';
import { emit, refusalError } from '../tokens/events.js';
import { GIVEN, isFromFallback, MOVED_IN } from '../tokens/fallback.js';
import { addRecord, keyOf, noteUse, recordLifetime, serializeDetails } from '../tokens/records.js';
import { boundValueOf, isStillBound, rotate } from '../tokens/state.js';
import { MortalToken, type Demands } from '../tokens/token.js';
import { authenticate } from '../tokens/authenticate.js';
import { verifyText } from '../tokens/verify.js';
import type { Vetted } from '../tokens/vet.js';
import { pairOf, type TokenPair } from './token-pair.js';

/** What both tokens of a pair say beside their message and times. */
type Session = Pick<
  TokenDraft,
  'id' | 'firstIssuedAt' | 'generation' | 'boundValue' | 'remembered' | 'audience'
>;

export async function createPair(
  scope: Scope,
  message: unknown,
  options: PairOptions = {},
  beforeListing?: BeforeListing,
): Promise<TokenPair> {
  refreshScopeOf(scope, 'createPair()');
  scope.checks.keys(options, ['details', 'remember', 'audience']);
  const details = serializeDetails(scope, options.details);
  const session = {
    remembered: rememberedTimes(scope, options) && true,
    audience: audienceToSign(scope, options.audience),
  };
  return startSession(scope, await prepareMessage(scope, message), session, details, beforeListing);
}

async function startSession(
  scope: Scope,
  vetted: Vetted,
  session: Session,
  details?: string,
  beforeListing?: BeforeListing,
): Promise<TokenPair> {
  const boundValue = await bindNewToken(scope, vetted.message);

  const made = writePair(scope, vetted, { ...session, boundValue, generation: 0 });
  const key = keyOf(scope, made.tokens[0]);
  if (beforeListing) await beforeListing(made.tokens);
  await addRecord(scope, key, made.lifetime, details);
  emit(scope, 'created', key);
  return made.pair;
}

/** The store is told last, so a failure at any earlier step leaves the old token as it was. */
export async function refreshPair(
  scope: Scope,
  input: unknown,
  options: RefreshCallOptions = {},
): Promise<TokenPair> {
  const refreshScope = refreshScopeOf(scope, 'refresh()');
  const demands = readDemands(scope, input, options, ['message', 'audience']);
  const change = scope.checks.optionalFunction('message', options.message, '(old) => next');

  // The app's function is not called for a session that is over.
  const old = await verified(refreshScope, input, change ? 'keep' : 'stateless', demands);
  const key = keyOf(scope, old);
  const changed = change && (await changeMessage(scope, old, change));
  const verifiedContents = MortalToken.contentsOf(old);
  if (isFromFallback(verifiedContents)) {
    const vetted = changed ?? (await prepareMessage(scope, verifiedContents[GIVEN]));
    const isGone = scope.bindTo && (await boundValueOf(scope, vetted.message)) === undefined;
    if (isGone) throw refusalError(scope, { reason: 'stale', token: old });
    const id = MOVED_IN + randomBase64Url(scope.formats[0].settings.saltLength);
    return startSession(scope, vetted, { id });
  }

  // The old value is read last, so a change since the new one was read cannot be adopted. And for a
  // fresh message, since the app's function may have changed the one that it was given.
  const boundValue = await boundValueOf(scope, (changed ?? old).message);
  const oldValue =
    changed && scope.bindTo
      ? await boundValueOf(scope, (await verified(refreshScope, old, 'stateless')).message)
      : boundValue;

  const contents = contentsOf(refreshScope, old);
  if (scope.bindTo && (boundValue === undefined || !isStillBound(contents, oldValue))) {
    throw refusalError(scope, { reason: 'stale', token: old });
  }
  const vetted = changed ?? { json: JSON.stringify(contents.message), message: old.message };

  const generation = contents.generation as number;
  const session = {
    id: old.id,
    firstIssuedAt: old.firstIssuedAt.getTime(),
    generation: generation + 1,
    remembered: scope.remember && contents.remembered,
    audience: audienceToSign(scope, MortalToken.demandsMetBy(old)?.audience),
    boundValue,
  };
  const made = writePair(scope, vetted, session, old);
  const next = await rotate(refreshScope, key, generation, made.lifetime);
  if (typeof next === 'string') throw refusalError(scope, { reason: next, token: old });
  noteUse(scope, made.tokens[0], scope.now());
  emit(scope, 'refreshed', key);
  // Only the store knows what follows a late retry.
  return next === session.generation ? made.pair : made.ofGeneration(next);
}

function refreshScopeOf(scope: Scope, call: string): RefreshScope {
  if (scope.refreshScope) return scope.refreshScope;
  throw scope.checks.error('refresh', `must be set to use ${call}, if only to {}`);
}

async function verified(
  scope: Scope,
  input: unknown,
  use: 'keep' | 'stateless',
  demands?: Demands,
): Promise<MortalToken> {
  const recovery = await verifyText(scope, input, use, demands);
  if (recovery.valid) return recovery.token;
  throw refusalError(scope, recovery);
}

/** From the text, as it was before the schema, and by the secrets that hold now. */
function contentsOf(scope: Scope, token: MortalToken): TokenContents {
  const authentic = authenticate(scope, token, scope.now());
  if (typeof authentic === 'string') throw refusalError(scope, { reason: authentic });
  return authentic.contents;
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

interface Made {
  readonly pair: TokenPair;
  readonly tokens: readonly [access: MortalToken, refresh: MortalToken];
  /** Of the session's record. */
  readonly lifetime: number;
  ofGeneration(generation: number): TokenPair;
}

function writePair(scope: Scope, vetted: Vetted, session: Session, old?: MortalToken): Made {
  const refreshScope = scope.refreshScope as RefreshScope;
  const issuedAt = issueTime(scope);
  // Also at the login, so that a pair that fits a cookie then does so ever after.
  const { firstIssuedAt = issuedAt } = session;
  const { ttl, maxLifetime } = (session.remembered && scope.remember) || refreshScope.refresh;
  const endsAt = Math.min(issuedAt + ttl, firstIssuedAt + maxLifetime);
  if (!(endsAt > issuedAt)) throw refusalError(scope, { reason: 'expired', token: old });
  const expiresAt = Math.min(issuedAt + scope.ttl, endsAt);
  const expiresIn = Math.ceil((expiresAt - issuedAt) / 1000);

  const draft = { ...session, json: vetted.json, issuedAt, firstIssuedAt, stored: true };
  const access = writeToken(scope, { ...draft, expiresAt, generation: undefined }, vetted);
  const withRefresh = (generation: number | undefined): Made['tokens'] => [
    access,
    writeToken(refreshScope, { ...draft, id: access.id, expiresAt: endsAt, generation }, vetted),
  ];
  const tokens = withRefresh(session.generation);
  return {
    pair: pairOf(tokens, expiresIn),
    tokens,
    lifetime: recordLifetime(scope, endsAt, issuedAt),
    ofGeneration: (generation) => pairOf(withRefresh(generation), expiresIn),
  };
}
