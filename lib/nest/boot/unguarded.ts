// Handlers that look guarded and are not.
import * as nestCommon from '@nestjs/common';
import { MortalGuard } from '../guard/mortal.guard.js';
import { listedOn, NEST_KEYS } from '../internals/metadata.js';
import { chainOf, hasGuardBound, methodMarks, ownMarks, type Marks } from '../rules/marks.js';
import { warnOfHandlers, type RuledHandler } from './handlers.js';

// Global guards reach gateways from Nest 12 on. Nest does not give its version; this came with 12.
const GLOBAL_GUARDS_REACH_GATEWAYS = 'StandardSchemaValidationPipe' in nestCommon;

const needsGuard = (marks: Marks): boolean => Object.keys(marks).some((key) => key !== 'isPublic');

export function warnOfUnbound(
  handlers: readonly RuledHandler[],
  { isGlobal, hasHttp }: { isGlobal: boolean; hasHttp: boolean },
): void {
  const unbound = handlers.filter(
    ({ type, handler, rules }) =>
      rules.access !== 'public' && !hasGuardBound(type) && !hasGuardBound(handler),
  );
  if (!isGlobal) {
    return warnOfHandlers(
      unbound.filter(
        ({ type, handler, name, kind }) =>
          needsGuard(methodMarks(type, handler, name)) ||
          (kind !== 'other' && chainOf(type).some((each) => needsGuard(ownMarks(each)))),
      ),
      'have a decorator for MortalGuard but not the guard. Add @UseGuards(MortalGuard), or set "globalGuard"',
    );
  }
  warnOfHandlers(
    unbound.filter(({ kind }) => kind === 'gateway' && !GLOBAL_GUARDS_REACH_GATEWAYS),
    'are not guarded: before Nest 12, "globalGuard" does not reach gateways. Add @UseGuards(MortalGuard)',
  );
  // How a microservice was connected cannot be seen from inside the app.
  warnOfHandlers(
    unbound.filter(({ kind }) => kind === 'microservice' && hasHttp),
    'are in a hybrid app, where "globalGuard" reaches a microservice only if it is connected with ' +
      '{ inheritAppConfig: true }. Add @UseGuards(MortalGuard) to be sure',
  );
}

export function warnOfOverruledMarks(handlers: readonly RuledHandler[], isGlobal: boolean): void {
  warnOfHandlers(
    handlers.filter(({ type, handler, name, rules }) => {
      const bindsAgain =
        (isGlobal || hasGuardBound(type)) &&
        listedOn(handler, NEST_KEYS.guards).includes(MortalGuard);
      return (
        bindsAgain && rules.access === 'optional' && !methodMarks(type, handler, name).optional
      );
    }),
    "need no token, since their class's @OptionalToken() holds for their own guard too. To require one, add @MortalScope()",
  );
  warnOfHandlers(
    handlers.filter(({ type, handler, name }) => {
      const marks = methodMarks(type, handler, name);
      return marks.isPublic && (hasGuardBound(handler) || needsGuard(marks));
    }),
    'are not guarded: their own @Public() turns off the guard or decorator beside it. Remove one',
  );
  warnOfHandlers(
    handlers.filter(({ type, handler, name, kind, rules }) => {
      if (kind === 'other' || Object.keys(methodMarks(type, handler, name)).length > 0) {
        return false;
      }
      const overridden = chainOf(type.prototype).flatMap(
        (base) => ownMarks(base, name).scopes ?? [],
      );
      const accepted = rules.scopes.map(({ scope }) => scope.name);
      const isLooser =
        rules.access === 'public' || accepted.some((each) => !overridden.includes(each));
      return overridden.length > 0 && isLooser;
    }),
    'override a method that has @MortalScope(), which they do not inherit. Give them their own',
  );
}
