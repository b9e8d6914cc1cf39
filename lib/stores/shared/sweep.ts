/** More than a call can add, so that ended rows drain with no job and no long pause. */
export const SWEPT_PER_ADD = 100;
