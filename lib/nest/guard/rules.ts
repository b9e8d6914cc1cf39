import { MortalTokenConfigError } from '../../core/errors.js';
import { DEFAULT_SCOPE } from '../../core/registry.js';
import type { AppScopes } from '../scopes/app-scopes.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';

/** What the decorators say about one method or class. */
export interface Marks {
  readonly scopes?: readonly string[];
  readonly isPublic?: true;
  readonly optional?: true;
  readonly keep?: true;
}

/** What the guard does for one handler. */
export interface Rules {
  readonly access: 'public' | 'optional' | 'required';
  readonly scopes: readonly GuardedScope[];
  readonly keep: boolean;
}

const MARKS = 'mortal-token:marks';

export function mark(added: Marks): ClassDecorator & MethodDecorator {
  return (target: object, _key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner = (descriptor?.value as object | undefined) ?? target;
    const earlier = marksOf(owner);
    const scopes = added.scopes && [...added.scopes, ...(earlier.scopes ?? [])];
    Reflect.defineMetadata(MARKS, { ...earlier, ...added, ...(scopes && { scopes }) }, owner);
  };
}

export function marksOf(owner: object): Marks {
  return (Reflect.getOwnMetadata(MARKS, owner) as Marks | undefined) ?? {};
}

/** The nearest decorator wins: the method's, then its class's, then those of the base classes. */
export function resolveRules(
  app: AppScopes,
  type: { name: string },
  handler: { name: string },
): Rules {
  const where = `${type.name}.${handler.name}`;
  const layers = [marksOf(handler)];
  for (
    let owner: object | null = type;
    owner;
    owner = Object.getPrototypeOf(owner) as object | null
  ) {
    layers.push(marksOf(owner));
  }

  const nearest =
    layers.find(({ scopes, isPublic, optional }) => scopes ?? isPublic ?? optional) ?? {};
  if (nearest.isPublic && (nearest.scopes ?? nearest.optional)) {
    throw new MortalTokenConfigError(
      `${where} has @Public() beside @MortalScope() or @OptionalToken(). Remove one.`,
    );
  }
  const names = layers.find(({ scopes }) => scopes)?.scopes ?? [DEFAULT_SCOPE];
  return {
    access: nearest.isPublic ? 'public' : nearest.optional ? 'optional' : 'required',
    scopes: [...new Set(names)].map((name) => app.get(name, where)),
    keep: layers.some(({ keep }) => keep),
  };
}
