import { viewOf } from '../shared/binary.ts';
import { addToBloom, createBloom } from '../shared/bloom.ts';
import { CHECKSUM_AT, ENTRY_BYTES, HASH_AT, HASH_BYTES, type Signature } from './signature.ts';

export const NOT_FOUND = -1;

/**
 * Finds a signature's chunks by checksum and by hash, in 13 to 26 bytes for each.
 * Both tables hold equal keys once, so a file of a million equal chunks makes no long chain.
 */
export class ChunkIndex {
  readonly signature: Signature;
  /** Leaves out a short last chunk, which is not in the tables. */
  readonly wholeChunks: number;
  /** Of the checksums. It stays in the processor's cache, so ask it before `hasChecksum`. */
  readonly bloom: Int32Array;
  readonly #entries: DataView;
  /** Random, so that no signature can be written to crowd one slot. */
  readonly #multiplier = crypto.getRandomValues(new Int32Array(1))[0] | 1;
  readonly #shift: number;
  /** In both tables 0 is a free slot. */
  readonly #checksums: Int32Array;
  readonly #chunksByHash: Int32Array;

  constructor(signature: Signature) {
    this.signature = signature;
    this.wholeChunks = Math.floor(signature.size / signature.chunkSize);
    this.#entries = viewOf(signature.entries);
    const bits = Math.max(10, Math.ceil(Math.log2(1.5 * this.wholeChunks)));
    this.#shift = 32 - bits;
    this.bloom = createBloom(this.wholeChunks);
    this.#checksums = new Int32Array(2 ** bits);
    this.#chunksByHash = new Int32Array(2 ** bits);
    for (let chunk = 0; chunk < this.wholeChunks; chunk++) this.#add(chunk);
  }

  /** Whether some whole chunk may have this rolling checksum. */
  hasChecksum(checksum: number): boolean {
    return this.#checksums[this.#checksumSlot(checksum)] !== 0;
  }

  /** The first whole chunk whose SHA-1 is the one at `at` in `hashes`, or NOT_FOUND. */
  find(hashes: DataView, at = 0): number {
    return this.#chunksByHash[this.#hashSlot(hashes, at)] - 1;
  }

  /** The first chunk with the same bytes as `chunk`. */
  firstEqual(chunk: number): number {
    const first = chunk < this.wholeChunks ? this.find(this.#entries, chunk * ENTRY_BYTES + HASH_AT) : NOT_FOUND;
    return first === NOT_FOUND ? chunk : first;
  }

  hasHash(chunk: number, hashes: DataView, at = 0): boolean {
    const own = chunk * ENTRY_BYTES + HASH_AT;
    for (let i = 0; i < HASH_BYTES; i += 4) {
      if (this.#entries.getInt32(own + i, true) !== hashes.getInt32(at + i, true)) return false;
    }
    return true;
  }

  #add(chunk: number): void {
    const checksum = this.#entries.getInt32(chunk * ENTRY_BYTES + CHECKSUM_AT, true);
    addToBloom(this.bloom, checksum);
    this.#checksums[this.#checksumSlot(checksum)] = checksum || 1;
    this.#chunksByHash[this.#hashSlot(this.#entries, chunk * ENTRY_BYTES + HASH_AT)] ||= chunk + 1;
  }

  #mix(value: number): number {
    const product = Math.imul(value, this.#multiplier);
    return Math.imul(product ^ (product >>> 15), 0x2c1b3c6d);
  }

  #checksumSlot(checksum: number): number {
    const table = this.#checksums;
    const key = checksum || 1;
    let slot = this.#mix(key) >>> this.#shift;
    while (table[slot] !== 0 && table[slot] !== key) slot = (slot + 1) & (table.length - 1);
    return slot;
  }

  #hashSlot(hashes: DataView, at: number): number {
    const table = this.#chunksByHash;
    let mixed = 0;
    for (let i = 0; i < HASH_BYTES; i += 4) mixed = this.#mix(mixed ^ hashes.getInt32(at + i, true));
    let slot = mixed >>> this.#shift;
    while (table[slot] !== 0 && !this.hasHash(table[slot] - 1, hashes, at)) slot = (slot + 1) & (table.length - 1);
    return slot;
  }
}
