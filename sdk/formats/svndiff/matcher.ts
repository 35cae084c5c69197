import { concat } from '../../bytes.ts';
import { viewOf } from '../shared/binary.ts';
import { FROM_DATA, FROM_SOURCE, FROM_TARGET, pushInstruction } from './instructions.ts';
import type { Window } from './window.ts';

const KEY_BYTES = 8;
const MAX_TRIES = 24;
/** Shorter than this, a copy and the data instruction after it cost more than they save. */
const MIN_COPY_BYTES = 6;
/** A copy this long is taken with no search for a longer one. */
const GOOD_COPY_BYTES = 128;

/** Finds copies for one window, by hash chains over its source view followed by its target. */
export class WindowMatcher {
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #targetStart: number;
  readonly #shift: number;
  /** Both hold a position plus one, so that 0 ends a chain. */
  readonly #latest: Int32Array;
  readonly #earlier: Int32Array;
  #indexed = 0;
  /** Where the copy that `#longest` measured starts. */
  #found = 0;

  constructor(source: Uint8Array, target: Uint8Array) {
    this.#bytes = concat([source, target]);
    this.#view = viewOf(this.#bytes);
    this.#targetStart = source.length;
    const bits = Math.max(4, Math.ceil(Math.log2(this.#bytes.length)));
    this.#shift = 32 - bits;
    this.#latest = new Int32Array(2 ** bits);
    this.#earlier = new Int32Array(this.#bytes.length);
  }

  /** `guess` is where in the source view the target probably starts. */
  match(guess: number): Pick<Window, 'instructions' | 'data'> {
    const bytes = this.#bytes;
    const targetStart = this.#targetStart;
    const instructions: number[] = [];
    const data: Uint8Array[] = [];
    let covered = targetStart;
    const addData = (end: number): void => {
      if (end === covered) return;
      pushInstruction(instructions, { from: FROM_DATA, offset: 0, length: end - covered });
      data.push(bytes.subarray(covered, end));
    };

    let distance = targetStart - guess;
    for (let at = targetStart; at < bytes.length; ) {
      const end = at + this.#longest(at, at - distance);
      if (end - at < MIN_COPY_BYTES) {
        at++;
        continue;
      }
      let origin = this.#found;
      const floor = origin < targetStart ? 0 : targetStart;
      for (; at > covered && origin > floor && bytes[origin - 1] === bytes[at - 1]; at--) origin--;
      addData(at);
      const from = origin < targetStart ? FROM_SOURCE : FROM_TARGET;
      pushInstruction(instructions, { from, offset: origin - floor, length: end - at });
      distance = at - origin;
      covered = end;
      at = end;
    }
    addData(bytes.length);
    return { instructions: Uint8Array.from(instructions), data: concat(data) };
  }

  #longest(at: number, guess: number): number {
    const bytes = this.#bytes;
    this.#found = guess;
    let best = guess >= 0 && guess < at ? this.#measure(guess, at) : 0;
    if (best >= GOOD_COPY_BYTES || at + KEY_BYTES > bytes.length) return best;
    this.#indexUpTo(at);
    let origin = this.#latest[this.#slot(at)] - 1;
    for (let tries = 0; origin >= 0 && tries < MAX_TRIES && at + best < bytes.length; tries++) {
      const length = bytes[origin + best] === bytes[at + best] ? this.#measure(origin, at) : 0;
      if (length > best) {
        best = length;
        this.#found = origin;
      }
      origin = this.#earlier[origin] - 1;
    }
    return best;
  }

  /** A copy cannot run from the source view on into the target. */
  #measure(origin: number, at: number): number {
    const bytes = this.#bytes;
    const most = Math.min(bytes.length - at, origin < this.#targetStart ? this.#targetStart - origin : bytes.length);
    let length = 0;
    while (length < most && bytes[origin + length] === bytes[at + length]) length++;
    return length;
  }

  #slot(at: number): number {
    const first = Math.imul(this.#view.getInt32(at, true), 0x9e3779b1);
    return Math.imul(((first << 13) | (first >>> 19)) ^ this.#view.getInt32(at + 4, true), 0x85ebca6b) >>> this.#shift;
  }

  #indexUpTo(end: number): void {
    for (let at = this.#indexed; at < end; at++) {
      const slot = this.#slot(at);
      this.#earlier[at] = this.#latest[slot];
      this.#latest[slot] = at + 1;
    }
    this.#indexed = end;
  }
}
