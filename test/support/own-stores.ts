const SIX = ['add', 'status', 'spend', 'extend', 'remove', 'removeAll'];
const TEN = [...SIX, 'addSession', 'listSessions', 'removeSessions', 'rotate'];

const pick = (store, names) =>
  Object.fromEntries(names.map((name) => [name, store[name].bind(store)]));

/** As an app's own store has them. */
export const sixMethodsOf = (store) => pick(store, SIX);
export const allMethodsOf = (store) => pick(store, TEN);
