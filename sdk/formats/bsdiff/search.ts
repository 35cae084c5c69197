import { viewOf } from '../shared/binary.ts';
import { addToBloom, createBloom, mayBeInBloom } from '../shared/bloom.ts';
import { suffixArray } from './suffix-array.ts';

export interface Match {
  baseOffset: number;
  length: number;
}

const GRAM_BYTES = 8;
const NO_MATCH: Match = { baseOffset: 0, length: 0 };

function hashGram(bytes: DataView, at: number): number {
  const first = Math.imul(bytes.getInt32(at, true), 0x85ebca6b);
  return first ^ (first >>> 15) ^ bytes.getInt32(at + 4, true);
}

/** Finds the longest stretch of the base that equals the target from a given place on. */
export class Search {
  readonly #base: Uint8Array;
  readonly #target: Uint8Array;
  readonly #targetView: DataView;
  /** A Bloom filter of every 8 bytes in the base. It spares new data a binary search for each of its bytes. */
  readonly #grams: Int32Array;
  #order: Int32Array | undefined;

  constructor(base: Uint8Array, target: Uint8Array) {
    this.#base = base;
    this.#target = target;
    this.#targetView = viewOf(target);
    this.#grams = createBloom(base.length);
    const baseView = viewOf(base);
    for (let at = 0; at + GRAM_BYTES <= base.length; at++) addToBloom(this.#grams, hashGram(baseView, at));
  }

  /** A match of under 8 bytes may be reported as none. */
  longestAt(start: number): Match {
    if (start + GRAM_BYTES > this.#target.length) return NO_MATCH;
    if (!mayBeInBloom(this.#grams, hashGram(this.#targetView, start))) return NO_MATCH;
    this.#order ??= suffixArray(this.#base);
    return this.#bisect(this.#order, start);
  }

  #bisect(order: Int32Array, start: number): Match {
    const base = this.#base;
    const target = this.#target;
    let low = -1;
    let high = order.length;
    let lowLength = 0;
    let highLength = 0;
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      const offset = order[middle];
      const most = Math.min(base.length - offset, target.length - start);
      // What both bounds share with the target, every suffix between them shares too.
      let length = Math.min(lowLength, highLength);
      while (length < most && base[offset + length] === target[start + length]) length++;
      if (start + length === target.length) return { baseOffset: offset, length };
      if (length === most || base[offset + length] < target[start + length]) {
        low = middle;
        lowLength = length;
      } else {
        high = middle;
        highLength = length;
      }
    }
    if (lowLength > highLength) return { baseOffset: order[low], length: lowLength };
    return highLength > 0 ? { baseOffset: order[high], length: highLength } : NO_MATCH;
  }
}
