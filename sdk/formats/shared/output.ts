import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits } from '../format.ts';

export type ObjectLimit = Record<'maxObjectBytes', number>;

export function objectLimit(given?: ApplyLimits): ObjectLimit {
  return withDefaults<ObjectLimit>({ maxObjectBytes: DEFAULT_LIMITS.maxObjectBytes }, given);
}

/** Copies all the pieces into one array. `checkSize` may throw, and is called before the array grows. */
export async function collect(
  pieces: AsyncIterable<Uint8Array>,
  checkSize?: (size: number) => void,
): Promise<Uint8Array<ArrayBuffer>> {
  // A list of the pieces would cost a hundred bytes for each, and a delta can make millions of one byte.
  let whole = new Uint8Array(0);
  let size = 0;
  for await (const piece of pieces) {
    checkSize?.(size + piece.length);
    if (size + piece.length > whole.length) {
      const larger = new Uint8Array(2 ** Math.ceil(Math.log2(size + piece.length)));
      larger.set(whole.subarray(0, size));
      whole = larger;
    }
    whole.set(piece, size);
    size += piece.length;
  }
  return size > 0 && size === whole.length ? whole : whole.slice(0, size);
}

/** Like `collect`, for something that must fit in `maxObjectBytes`. */
export function collectObject(
  what: string,
  pieces: AsyncIterable<Uint8Array>,
  given?: ApplyLimits,
): Promise<Uint8Array<ArrayBuffer>> {
  const limits = objectLimit(given);
  return collect(pieces, (size) => checkLimit(what, size, limits, 'maxObjectBytes'));
}
