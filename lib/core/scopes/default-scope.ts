export const DEFAULT_SCOPE = 'default';
