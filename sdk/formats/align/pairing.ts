import { filled, NONE } from './twins.ts';

/** For each target item, the index of its base item, or a negative number. */
export type Pairing = number[];

/** Half-open ranges of base and target items. */
export interface Gap {
  baseStart: number;
  baseEnd: number;
  targetStart: number;
  targetEnd: number;
}

/** The largest part of `pairing` that has both sides in the same order. */
export function longestChain(pairing: Pairing): Pairing {
  const ends: number[] = [];
  const previous = filled(pairing.length, NONE);
  for (let j = 0; j < pairing.length; j++) {
    if (pairing[j] < 0) continue;
    let high = ends.length;
    let low = high > 0 && pairing[ends[high - 1]] < pairing[j] ? high : 0;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (pairing[ends[middle]] < pairing[j]) low = middle + 1;
      else high = middle;
    }
    if (low > 0) previous[j] = ends[low - 1];
    ends[low] = j;
  }
  const chain = filled(pairing.length, NONE);
  for (let j = ends.at(-1) ?? NONE; j >= 0; j = previous[j]) chain[j] = pairing[j];
  return chain;
}

/** The stretches that an ordered pairing leaves out, in order. */
export function findGaps(chain: Pairing, baseLength: number): Gap[] {
  const gaps: Gap[] = [];
  let baseStart = 0;
  let targetStart = 0;
  for (let j = 0; j <= chain.length; j++) {
    const i = j < chain.length ? chain[j] : baseLength;
    if (i < 0) continue;
    if (i > baseStart || j > targetStart) gaps.push({ baseStart, baseEnd: i, targetStart, targetEnd: j });
    baseStart = i + 1;
    targetStart = j + 1;
  }
  return gaps;
}
