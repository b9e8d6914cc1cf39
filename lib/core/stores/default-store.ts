/** Why the default store is likely the wrong one for this process, if it is. */
export function doubtOfDefaultStore(): string | undefined {
  // Loaded only here, since most apps never need it.
  const cluster = process.getBuiltinModule?.('node:cluster') as { isWorker?: boolean } | undefined;
  if (cluster?.isWorker) return 'this is a cluster worker';
  return process.env['NODE_ENV'] === 'production' ? 'NODE_ENV is production' : undefined;
}
