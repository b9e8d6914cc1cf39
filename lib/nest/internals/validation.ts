// Nest's ValidationPipe and class-validator, which is not imported.

interface ValidationPipe {
  readonly expectedType?: unknown;
  readonly validatorOptions?: {
    readonly whitelist?: boolean;
    readonly forbidNonWhitelisted?: boolean;
    readonly always?: boolean;
    readonly strictGroups?: boolean;
    readonly groups?: string[];
  };
}

interface Storage {
  getTargetValidationMetadatas(...args: unknown[]): Array<{ propertyName: string }>;
}

const UNVALIDATED: unknown[] = [String, Boolean, Number, Array, Object, Buffer, Date];

/** The properties that a pipe allows in a parameter of this type, if it refuses all others. */
export function propertiesAllowedBy(pipe: unknown, parameterType: unknown): string[] | undefined {
  const { expectedType, validatorOptions = {} } = (pipe ?? {}) as ValidationPipe;
  const { whitelist, forbidNonWhitelisted, always, strictGroups, groups } = validatorOptions;
  const type = expectedType ?? parameterType;
  if (!whitelist || !forbidNonWhitelisted || !type || UNVALIDATED.includes(type)) return undefined;

  const storage = Reflect.get(globalThis, 'classValidatorMetadataStorage') as Storage | undefined;
  const rules = storage?.getTargetValidationMetadatas(
    type,
    undefined,
    always,
    strictGroups,
    groups,
  );
  return rules?.map(({ propertyName }) => propertyName) ?? [];
}
