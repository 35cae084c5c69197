import { checkLimit } from '../../../limits.ts';
import type { RandomAccess } from '../../format.ts';

/** The latest bytes of the target, for windows that copy from it. A ring that grows up to its limit. */
export class History implements RandomAccess {
  /** All the target so far, kept or not. */
  size = 0;
  #ring = new Uint8Array(0);
  readonly #maxHistoryBytes: number;

  constructor(maxHistoryBytes: number) {
    this.#maxHistoryBytes = Math.floor(maxHistoryBytes);
  }

  append(bytes: Uint8Array): void {
    const size = this.size + bytes.length;
    if (size > this.#ring.length && this.#ring.length < this.#maxHistoryBytes) {
      const ring = new Uint8Array(Math.min(Math.max(size, 2 * this.#ring.length), this.#maxHistoryBytes));
      ring.set(this.#ring);
      this.#ring = ring;
    }
    this.size = size;
    const kept = Math.min(bytes.length, this.#ring.length);
    if (kept === 0) return;
    const at = (size - kept) % this.#ring.length;
    const beforeWrap = Math.min(kept, this.#ring.length - at);
    this.#ring.set(bytes.subarray(bytes.length - kept, bytes.length - kept + beforeWrap), at);
    this.#ring.set(bytes.subarray(bytes.length - kept + beforeWrap));
  }

  read(into: Uint8Array, position: number): void {
    const limits = { maxHistoryBytes: this.#maxHistoryBytes };
    checkLimit('The reach of a VCDIFF copy into earlier target', this.size - position, limits, 'maxHistoryBytes');
    const at = position % this.#ring.length;
    const beforeWrap = this.#ring.subarray(at, at + into.length);
    into.set(beforeWrap);
    into.set(this.#ring.subarray(0, into.length - beforeWrap.length), beforeWrap.length);
  }
}
