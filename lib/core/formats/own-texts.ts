/** `{"kid":"mt1.` in Base64, with which each JWT of ours starts. */
export const OWN_JWT_START = 'eyJraWQiOiJtdDEu';

/** Whether it holds a token of any scope of ours, whatever is around it. */
export function holdsOwnToken(text: string): boolean {
  return text.includes(OWN_JWT_START) || /mt1\.[\w-]{8}\./.test(text);
}
