import { MortalStoreError } from '../errors.js';

export async function askStore<Answer>(call: () => Promise<Answer>): Promise<Answer> {
  try {
    return await call();
  } catch (cause) {
    if (cause instanceof MortalStoreError) throw cause;
    throw new MortalStoreError('The token store failed', { cause });
  }
}
