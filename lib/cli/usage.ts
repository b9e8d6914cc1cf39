import { parseArgs } from 'node:util';

/** The command was called wrongly. The message repeats no argument, which may be a secret or token. */
export class UsageError extends Error {}

export const USAGE = `Usage: mortal-token <command> [options]

  secret             Print a new secret
  create [message]   Print a new token
      --json           The message is JSON, not plain text
      --ttl <time>     Its lifetime, such as 900, 15m or "2 days" (default 1h)
      --encrypt        Hide the message from anyone without the secret
  verify <token>     Check signature and time; print the message and times, or the reason
  inspect <token>    Show what can be read without the secret. Nothing is verified
  --version          Print the version

create and verify also take:
      --scope <name>        The token's scope (default "default")
      --digest <name>       sha256 (default), sha384 or sha512
      --secret-file <path>  Read the secret from this file, not from MORTAL_TOKEN_SECRET.
                            Of several, the first signs and all verify

A <token> may be inside a header, a URL, a cookie or JSON.
A <token> or [message] of "-" is read from standard input.
Exit status: 0 good, 1 the token is refused, 2 wrong usage.`;

const OPTIONS = {
  json: { type: 'boolean' },
  encrypt: { type: 'boolean' },
  ttl: { type: 'string' },
  scope: { type: 'string' },
  digest: { type: 'string' },
  'secret-file': { type: 'string', multiple: true },
} as const;

export type Flag = keyof typeof OPTIONS;
export interface Flags {
  readonly json?: boolean;
  readonly encrypt?: boolean;
  readonly ttl?: string;
  readonly scope?: string;
  readonly digest?: string;
  readonly 'secret-file'?: readonly string[];
}

export interface Arguments {
  readonly flags: Flags;
  readonly operands: string[];
  /** The operand that stands right after the value of `--ttl`, if one does. */
  readonly afterTtl: string | undefined;
  /** Whether the operands stand after `--`. */
  readonly isLiteral: boolean;
}

export function readArguments(
  command: string,
  args: string[],
  allowed: readonly Flag[],
): Arguments {
  // Not strict, because Node's own errors quote the argument.
  const { values, positionals, tokens } = parseArgs({
    args,
    options: OPTIONS,
    allowPositionals: true,
    strict: false,
    tokens: true,
  });

  const options = tokens.filter((each) => each.kind === 'option');
  for (const { name, value, index } of options) {
    checkOption(command, name, value, allowed);
    const isOverruled = options.some(
      (later) => later.index > index && later.name === name && later.value !== value,
    );
    if (isOverruled && name !== 'secret-file') {
      console.error(`--${name} is given again, and the last counts.`);
    }
  }

  const ttlAt = tokens.findLastIndex((each) => each.kind === 'option' && each.name === 'ttl');
  const next = ttlAt < 0 ? undefined : tokens[ttlAt + 1];
  return {
    flags: values as Flags,
    operands: positionals,
    afterTtl: next?.kind === 'positional' ? next.value : undefined,
    isLiteral: tokens.find(({ kind }) => kind !== 'option')?.kind === 'option-terminator',
  };
}

function checkOption(
  command: string,
  name: string,
  value: string | undefined,
  allowed: readonly Flag[],
): void {
  if (name === 'secret') {
    throw new UsageError(
      'other users can see arguments, so the secret comes from MORTAL_TOKEN_SECRET or --secret-file.',
    );
  }
  const flag = allowed.find((each) => each === name);
  if (!flag) {
    const known = allowed.map((each) => `--${each}`).join(', ');
    throw new UsageError(
      known ? `unknown option. ${command} takes ${known}.` : `${command} takes no options.`,
    );
  }
  if (OPTIONS[flag].type === 'boolean') {
    if (value !== undefined) throw new UsageError(`--${flag} takes no value.`);
  } else if (value === undefined || value.startsWith('--')) {
    throw new UsageError(`--${flag} needs a value.`);
  }
}
