import { EMPTY } from '../../bytes.ts';
import type { ByteReader } from '../shared/reader.ts';

const SKIP_BYTES = 65_536;

/** A view of a source that is read once. Neither of its ends may move back. */
export class SourceView {
  readonly #reader: ByteReader;
  #buffer = EMPTY;
  /** The buffer's first `#held` bytes are the last that were read. */
  #held = 0;

  constructor(reader: ByteReader) {
    this.#reader = reader;
  }

  /** The bytes from `offset` on, valid until the next call. There are fewer than `length` if the source ends. */
  async slide(offset: number, length: number): Promise<Uint8Array> {
    const reader = this.#reader;
    while (reader.position < offset) {
      this.#held = 0;
      if ((await reader.take(Math.min(SKIP_BYTES, offset - reader.position))).length === 0) return EMPTY;
    }
    const wanted = Math.min(length, (reader.size ?? Infinity) - offset);
    let start = this.#held - (reader.position - offset);
    if (start + wanted > this.#buffer.length) {
      // With room to spare, a large view that creeps forward is moved now and then, not at every step.
      const kept = this.#buffer.subarray(start, this.#held);
      if (this.#buffer.length < 1.5 * wanted) this.#buffer = new Uint8Array(2 * wanted);
      this.#buffer.set(kept);
      this.#held = kept.length;
      start = 0;
    }
    this.#held += await reader.fill(this.#buffer.subarray(this.#held, start + wanted));
    return this.#buffer.subarray(start, this.#held);
  }
}
