import type { OptionChecks } from '../../core/support/option-checks.js';

/** What the stores need of TypeORM, which is not imported. */
export interface DataSource {
  readonly options?: { readonly type?: string };
  createQueryRunner(mode?: 'master'): {
    query(text: string, values?: string[]): Promise<unknown>;
    release(): Promise<void>;
  };
}

/** Throws for one of another database than `types` matches. */
export function isDataSource(
  checks: OptionChecks,
  client: unknown,
  types?: RegExp,
): client is DataSource {
  if (typeof (client as DataSource | undefined)?.createQueryRunner !== 'function') return false;
  const type = String((client as DataSource).options?.type);
  if (!types || types.test(type)) return true;
  throw checks.error('client', `is a DataSource of the type '${type}', which needs another store`);
}

/** Not `dataSource.query`, which packages patch to join the app's transaction and its rollback. */
export function queryApart(source: DataSource, text: string, values?: string[]): Promise<unknown> {
  return withRunner(source, (runner) => runner.query(text, values));
}

export async function withRunner(
  source: DataSource,
  work: (runner: ReturnType<DataSource['createQueryRunner']>) => Promise<unknown>,
): Promise<unknown> {
  const runner = source.createQueryRunner('master');
  try {
    return await work(runner);
  } finally {
    await runner.release();
  }
}
