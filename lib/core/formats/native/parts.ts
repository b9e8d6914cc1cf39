import { KEY_ID_LENGTH } from './keys.js';

/** `mt1.KEY.ID.BODY.SIGNATURE`, cut at its dots. Nothing in it is authenticated yet. */
export interface Parts {
  readonly keyId: string;
  readonly id: string;
  readonly body: string;
  /** All before the last dot. */
  readonly signed: string;
  readonly signature: string;
}

export const VERSION_MARK = 'mt1.';
const KEY_END = VERSION_MARK.length + KEY_ID_LENGTH;

export function splitParts(text: string): Parts | undefined {
  if (!text.startsWith(VERSION_MARK) || text[KEY_END] !== '.') return undefined;
  const idEnd = text.indexOf('.', KEY_END + 1);
  const bodyEnd = text.indexOf('.', idEnd + 1);
  if (idEnd < 0 || bodyEnd < 0) return undefined;
  return {
    keyId: text.slice(VERSION_MARK.length, KEY_END),
    id: text.slice(KEY_END + 1, idEnd),
    body: text.slice(idEnd + 1, bodyEnd),
    signed: text.slice(0, bodyEnd),
    signature: text.slice(bodyEnd + 1),
  };
}
