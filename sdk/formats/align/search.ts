import type { Gap, Pairing } from './pairing.ts';

export interface Sequences {
  base: readonly number[];
  target: readonly number[];
  /** Whether putting one item in place of another is one edit, rather than a removal and an insertion. */
  replaces: boolean;
}

/** Edits looked ahead. Work per edit grows with it, so it is what keeps the search linear. */
export const HORIZON = 64;
const UNREACHED = -(2 ** 30);

/** Row `edits` holds, for each diagonal from -edits to edits, how many base items those edits get through. */
let reach: Int32Array | undefined;

/**
 * Pairs equal items of `gap` by a shortest-edit search along diagonals (Myers; Ukkonen when items can be replaced).
 * At the horizon it settles for the path that got furthest, and starts again from there.
 * Returns whether it never had to, which makes the result the best possible.
 */
export function searchGap(sequences: Sequences, gap: Gap, pairing: Pairing): boolean {
  const rest = { ...gap };
  let rounds = 0;
  for (; rest.baseStart < rest.baseEnd && rest.targetStart < rest.targetEnd; rounds++)
    advance(sequences, rest, pairing);
  return rounds === 0 || (rounds === 1 && rest.baseStart === rest.baseEnd && rest.targetStart === rest.targetEnd);
}

function advance({ base, target, replaces }: Sequences, rest: Gap, pairing: Pairing): void {
  reach ??= new Int32Array((HORIZON + 1) ** 2);
  const rows = reach;
  const { baseStart, targetStart } = rest;
  const width = rest.baseEnd - baseStart;
  const height = rest.targetEnd - targetStart;
  const stride = replaces ? 1 : 2;
  let bestEdits = 0;
  let bestDiagonal = 0;
  let bestProgress = -1;

  for (let edits = 0; edits <= HORIZON && bestProgress < width + height; edits++) {
    for (let diagonal = -edits; diagonal <= edits; diagonal += stride) {
      let x = edits === 0 ? 0 : entry(rows, edits, diagonal, replaces, width, height);
      if (x >= 0) {
        const end = Math.min(width, height + diagonal);
        while (x < end && base[baseStart + x] === target[targetStart + x - diagonal]) x++;
        const progress = 2 * x - diagonal;
        if (progress > bestProgress || (progress === bestProgress && Math.abs(diagonal) < Math.abs(bestDiagonal))) {
          bestProgress = progress;
          bestEdits = edits;
          bestDiagonal = diagonal;
        }
      }
      rows[edits * edits + edits + diagonal] = x;
    }
  }

  rest.baseStart += (bestProgress + bestDiagonal) / 2;
  rest.targetStart += (bestProgress - bestDiagonal) / 2;
  for (let edits = bestEdits, diagonal = bestDiagonal; edits >= 0; edits--) {
    const start = edits === 0 ? 0 : entry(rows, edits, diagonal, replaces, width, height);
    for (let x = start; x < read(rows, edits, diagonal); x++) pairing[targetStart + x - diagonal] = baseStart + x;
    if (replaces && read(rows, edits - 1, diagonal) + 1 === start) continue;
    diagonal += read(rows, edits - 1, diagonal - 1) + 1 === start ? -1 : 1;
  }
}

function read(rows: Int32Array, edits: number, diagonal: number): number {
  return diagonal < -edits || diagonal > edits ? UNREACHED : rows[edits * edits + edits + diagonal];
}

/** The furthest point on `diagonal` that one more edit leads to, without leaving the gap. */
function entry(
  rows: Int32Array,
  edits: number,
  diagonal: number,
  replaces: boolean,
  width: number,
  height: number,
): number {
  const end = Math.min(width, height + diagonal);
  const removed = read(rows, edits - 1, diagonal - 1) + 1;
  const inserted = read(rows, edits - 1, diagonal + 1);
  const replaced = replaces ? read(rows, edits - 1, diagonal) + 1 : UNREACHED;
  let x = removed <= end ? removed : UNREACHED;
  if (inserted > x && inserted <= end) x = inserted;
  return replaced > x && replaced <= end ? replaced : x;
}
