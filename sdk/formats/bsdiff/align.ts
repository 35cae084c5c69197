import { Search } from './search.ts';

/** A stretch of the target that mostly equals the base `shift` bytes further on. */
export interface Alignment {
  start: number;
  end: number;
  shift: number;
}

/** A new alignment costs a control entry, so it must get more than this many further bytes right. */
const SWITCH_COST = 8;
/** How much of the end of a match that was not worth a switch is searched again, byte by byte. */
const RETRY_BYTES = 32;

/** Exact matches, each clearly better than carrying on with the shift of the one before. */
function* findAnchors(base: Uint8Array, target: Uint8Array): Generator<Alignment> {
  const search = new Search(base, target);
  let shift = 0;
  for (let at = 0; at < target.length; ) {
    const { baseOffset, length } = search.longestAt(at);
    const wrong = countWrong(base, target, { start: at, end: at + length, shift });
    if (wrong > SWITCH_COST) {
      shift = baseOffset - at;
      yield { start: at, end: at + length, shift };
    }
    // Stepping one byte into a long match that is barely better would find it again and again: quadratic time.
    at += Math.max(1, wrong > 0 && wrong <= SWITCH_COST ? length - RETRY_BYTES : length);
  }
}

function agrees(base: Uint8Array, target: Uint8Array, at: number, shift: number): boolean {
  return at + shift < base.length && base[at + shift] === target[at];
}

/** Stops counting once a switch is worth its cost. */
function countWrong(base: Uint8Array, target: Uint8Array, { start, end, shift }: Alignment): number {
  let wrong = 0;
  for (let at = start; at < end && wrong <= SWITCH_COST; at++) if (!agrees(base, target, at, shift)) wrong++;
  return wrong;
}

/** How far to go from `from`, by at most `most` steps, for the largest lead of right bytes over wrong ones. */
function reach(base: Uint8Array, target: Uint8Array, shift: number, from: number, step: 1 | -1, most: number): number {
  let best = 0;
  for (let count = 1, at = from, lead = 0, bestLead = 0; count <= most; count++, at += step) {
    lead += base[at + shift] === target[at] ? 1 : -1;
    if (lead > bestLead) {
      bestLead = lead;
      best = count;
    }
  }
  return best;
}

/** Where two alignments that overlap should meet, to get most bytes right. */
function bestSeam(base: Uint8Array, target: Uint8Array, left: Alignment, right: Alignment): number {
  let seam = right.start;
  for (let at = right.start, lead = 0, bestLead = 0; at < left.end; at++) {
    if (base[at + left.shift] === target[at]) lead++;
    if (base[at + right.shift] === target[at]) lead--;
    if (lead > bestLead) {
      bestLead = lead;
      seam = at + 1;
    }
  }
  return seam;
}

/**
 * Grows each anchor both ways while most bytes agree, since recompiled code differs mainly in scattered addresses.
 * The alignments come in order and do not overlap. The first starts at 0 with no shift, and may be empty.
 */
export function* align(base: Uint8Array, target: Uint8Array): Generator<Alignment> {
  const growForward = (alignment: Alignment, limit: number): void => {
    const { start, shift } = alignment;
    alignment.end = start + reach(base, target, shift, start, 1, Math.min(limit, base.length - shift) - start);
  };
  let current: Alignment = { start: 0, end: 0, shift: 0 };
  // Growing back no further than the previous anchor's start keeps the total work linear.
  let floor = 0;
  for (const next of findAnchors(base, target)) {
    const anchor = next.start;
    growForward(current, anchor);
    next.start -= reach(base, target, next.shift, anchor - 1, -1, Math.min(anchor - floor, anchor + next.shift));
    if (next.start < current.end) {
      next.start = bestSeam(base, target, current, next);
      current.end = next.start;
    }
    yield current;
    current = next;
    floor = anchor;
  }
  growForward(current, target.length);
  yield current;
}
