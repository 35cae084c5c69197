import { viewOf } from '../shared/binary.ts';

/** How much of the source, from the view's start on, is searched for a window's content. */
export const LOOKAHEAD_BYTES = 2_097_152;

const MARK_BYTES = 16;
const MARK_SPACING = 32;
const SLOT_BITS = 18;

function hashMark(bytes: DataView, at: number): number {
  let hash = 0;
  for (let i = 0; i < MARK_BYTES; i += 4)
    hash = Math.imul(hash ^ (hash >>> 15) ^ bytes.getInt32(at + i, true), 0x9e3779b1);
  return hash;
}

function holds(source: Uint8Array, at: number, target: Uint8Array): boolean {
  if (at < 0 || at + target.length > source.length) return false;
  for (let i = 0; i < target.length; i++) if (source[at + i] !== target[i]) return false;
  return true;
}

/**
 * Says where in the source a window's content lies, by landmarks: samples of the source that occur in it once.
 * A view that kept step with the target would lose every match after an insertion or deletion of its own size.
 */
export class Tracker {
  readonly #hashes = new Int32Array(2 ** SLOT_BITS);
  readonly #offsets = new Float64Array(2 ** SLOT_BITS).fill(-1);
  readonly #repeated = new Uint8Array(2 ** SLOT_BITS);
  #sampledTo = 0;

  /**
   * The source offset at which `target` seems to start, or undefined if too little of it is in `ahead`,
   * the source from `aheadOffset` on.
   */
  locate(target: Uint8Array, ahead: Uint8Array, aheadOffset: number, expected: number): number | undefined {
    if (holds(ahead, expected - aheadOffset, target)) return expected;
    this.#sample(ahead, aheadOffset);
    const votes = this.#vote(target, aheadOffset);
    // Small edits spread the votes, so the best cluster wins and not the most frequent value.
    let first = 0;
    let count = 0;
    for (let low = 0, high = 0; high < votes.length; high++) {
      while (votes[high] - votes[low] > target.length / 4) low++;
      if (high - low + 1 > count) [first, count] = [low, high - low + 1];
    }
    if (count < 2) return undefined;
    const start = votes[first + (count >> 1)];
    // The view cannot come back from a leap, so that takes more proof.
    const share = start > expected + target.length ? 1 / 4 : 1 / 32;
    return count * MARK_SPACING >= share * target.length ? start : undefined;
  }

  #sample(ahead: Uint8Array, aheadOffset: number): void {
    const view = viewOf(ahead);
    let offset = Math.max(this.#sampledTo, aheadOffset);
    for (; offset + MARK_BYTES <= aheadOffset + ahead.length; offset += MARK_SPACING) {
      const hash = hashMark(view, offset - aheadOffset);
      const slot = hash >>> (32 - SLOT_BITS);
      const isLive = this.#offsets[slot] >= aheadOffset;
      if (isLive && this.#hashes[slot] !== hash) continue;
      this.#hashes[slot] = hash;
      this.#offsets[slot] = offset;
      this.#repeated[slot] = isLive ? 1 : 0;
    }
    this.#sampledTo = offset;
  }

  /** For each landmark in `target`, where that puts the target's start. Sorted. */
  #vote(target: Uint8Array, aheadOffset: number): Float64Array {
    const view = viewOf(target);
    const votes = new Map<number, number>();
    for (let at = 0; at + MARK_BYTES <= target.length; at++) {
      const hash = hashMark(view, at);
      const slot = hash >>> (32 - SLOT_BITS);
      if (this.#hashes[slot] !== hash || this.#repeated[slot] === 1 || this.#offsets[slot] < aheadOffset) continue;
      votes.set(slot, this.#offsets[slot] - at);
      // Where the two agree, the next landmark is one spacing on.
      at += MARK_SPACING - 1;
    }
    return Float64Array.from(votes.values()).sort();
  }
}
