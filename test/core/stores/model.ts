// Sessions as the docs describe them, in plain arrays, against the real thing.
import fc from 'fast-check';
import { expect } from 'vitest';
import { outcomeAsync, setUp } from '../../support/tokens.js';

// In seconds.
const [ACCESS, IDLE, LONGEST, GRACE, LIMIT] = [600, 3600, 9000, 300, 3];

const pick = fc.nat(50);
const subjects = fc.constantFrom('ada', 'bo');
const stepsWith = (movesClock) =>
  fc.array(
    fc.oneof(
      { weight: 3, arbitrary: fc.tuple(fc.constant('logIn'), subjects) },
      { weight: 5, arbitrary: fc.tuple(fc.constant('refresh'), fc.nat(2)) },
      { weight: 2, arbitrary: fc.tuple(fc.constant('refresh'), pick) },
      fc.tuple(fc.constantFrom('logOut', 'byId', 'others'), pick, subjects),
      fc.tuple(fc.constant('all'), subjects),
      {
        weight: movesClock ? 4 : 0,
        arbitrary: fc.tuple(
          fc.constant('wait'),
          fc.constantFrom(1, GRACE - 1, GRACE, ACCESS, 3000),
        ),
      },
    ),
    { minLength: 25, maxLength: 40 },
  );

let runCount = 0;

export async function runModel(store, { runs, movesClock = false }) {
  await fc.assert(
    fc.asyncProperty(stepsWith(movesClock), fc.boolean(), async (steps, isStrict) => {
      const grace = isStrict ? 0 : GRACE;
      const name = `model ${runCount++}`;
      const refresh = { ttl: IDLE, maxLifetime: LONGEST, grace };
      const options = { ttl: ACCESS, subject: String, maxPerSubject: LIMIT, refresh };
      const { tokens: root, clock } = setUp({ store, scopes: { [name]: options } });
      const tokens = root.use(name);

      let now = 0;
      /** Newest first, both. */
      const [sessions, pairs] = [[], []];
      const isLive = (session) => !session.isEnded && now < session.endsAt;
      const liveOf = (subject) =>
        sessions.filter((each) => each.subject === subject && isLive(each));
      const end = (ended) => ended.forEach((session) => (session.isEnded = true));

      function note(session, pair, generation) {
        const endsAt = Math.min(now + IDLE, session.loginAt + LONGEST);
        session.endsAt = Math.max(session.endsAt, endsAt);
        pairs.unshift({
          ...pair,
          session,
          generation,
          endsAt,
          accessEndsAt: Math.min(now + ACCESS, endsAt),
        });
      }

      function judge({ session, generation, endsAt }) {
        if (now >= endsAt) return 'expired';
        if (!isLive(session)) return 'revoked';
        if (generation === session.generation) {
          Object.assign(session, { generation: generation + 1, advancedAt: now });
          return 'refreshed';
        }
        if (generation === session.generation - 1 && now - session.advancedAt < grace) {
          return 'refreshed';
        }
        end([session]);
        return 'used';
      }

      const actions = {
        async logIn(subject) {
          const pair = await tokens.createPair(subject);
          const { id } = await tokens.verifyAsync(pair.accessToken);
          sessions.unshift({ id, subject, loginAt: now, endsAt: 0, generation: 0 });
          note(sessions[0], pair, 0);
          end(liveOf(subject).slice(LIMIT));
        },
        async refresh(old) {
          const result = await tokens.refresh(old.refreshToken).catch((error) => error);
          expect(result.refreshToken ? 'refreshed' : (result.reason ?? result)).toBe(judge(old));
          if (result.refreshToken) note(old.session, result, old.generation + 1);
        },
        async logOut({ session, accessToken }) {
          await tokens.revoke(accessToken);
          end([session]);
        },
        async byId({ session }, subject) {
          expect(await tokens.revokeById(subject, session.id)).toBe(
            liveOf(subject).includes(session),
          );
          if (session.subject === subject) end([session]);
        },
        async others({ session }, subject) {
          await tokens.revokeAll(subject, { except: session.id });
          end(liveOf(subject).filter((each) => each !== session));
        },
        async all(subject) {
          await tokens.revokeAll(subject);
          end(liveOf(subject));
        },
        wait(seconds) {
          clock.advance(seconds);
          now += seconds;
        },
      };

      for (const [action, first, second] of steps) {
        const takesPair = typeof first === 'number' && action !== 'wait';
        if (takesPair && pairs.length === 0) continue;
        await actions[action](takesPair ? pairs[first % pairs.length] : first, second);
        for (const subject of ['ada', 'bo']) {
          expect((await tokens.list(subject)).map(({ id }) => id)).toEqual(
            liveOf(subject).map(({ id }) => id),
          );
        }
      }
      for (const { session, accessToken, accessEndsAt } of pairs) {
        const expected = now >= accessEndsAt ? 'expired' : isLive(session) ? 'valid' : 'revoked';
        expect(await outcomeAsync(tokens, accessToken)).toBe(expected);
      }
    }),
    runs && !process.env.FUZZ_RUNS ? { numRuns: runs } : {},
  );
}
