import { readFile } from 'node:fs/promises';
import { decodeText } from './input.js';
import { UsageError } from './usage.js';

// Capitals only, and not the padding of Base64, so that no random secret is taken for one.
const ENV_LINE = /^\s*(export\s+)?[A-Z][A-Z\d_]+\s*=\s*[^=\s]/m;

/** The first signs, and all verify. */
export async function readSecrets(paths: readonly string[] = []): Promise<string | string[]> {
  if (paths.length > 1) {
    return Promise.all(
      paths.map((path, at) => readSecretFile(path, `--secret-file number ${at + 1}`)),
    );
  }
  if (paths[0] !== undefined) return readSecretFile(paths[0], '--secret-file');
  const secret = process.env['MORTAL_TOKEN_SECRET'];
  if (secret?.trim()) return secret;
  throw new UsageError('no secret. Set MORTAL_TOKEN_SECRET, or give --secret-file.');
}

async function readSecretFile(path: string, flag: string): Promise<string> {
  const unfit = (problem: string): Error => new UsageError(`the file given as ${flag} ${problem}.`);
  const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    throw unfit(`cannot be read (${error.code})`);
  });
  const secret = decodeText(bytes)?.trim();
  if (secret === undefined) throw unfit('is not text. Save it as UTF-8');
  if (!secret) throw unfit('is empty');
  if (ENV_LINE.test(secret)) {
    throw unfit(
      'looks like an env file, with NAME=value. Give a file of the secret alone, or set MORTAL_TOKEN_SECRET',
    );
  }
  if (secret.includes('\n')) {
    throw unfit(
      'has several lines. Give each secret a file of one line, or set MORTAL_TOKEN_SECRET',
    );
  }
  return secret;
}
