// `mt1.KEY.ID.BODY.SIGNATURE`. Nothing in it is authenticated yet.
import { KEY_ID_LENGTH } from './keys.js';

export const VERSION_MARK = 'mt1.';
const KEY_END = VERSION_MARK.length + KEY_ID_LENGTH;

/** Where the last two dots are. */
export interface Dots {
  readonly idEnd: number;
  readonly bodyEnd: number;
}

export function findDots(text: string): Dots | undefined {
  if (!text.startsWith(VERSION_MARK) || text[KEY_END] !== '.') return undefined;
  const idEnd = text.indexOf('.', KEY_END + 1);
  const bodyEnd = text.indexOf('.', idEnd + 1);
  return idEnd < 0 || bodyEnd < 0 ? undefined : { idEnd, bodyEnd };
}

export const keyIdOf = (text: string): string => text.slice(VERSION_MARK.length, KEY_END);
export const idOf = (text: string, { idEnd }: Dots): string => text.slice(KEY_END + 1, idEnd);
