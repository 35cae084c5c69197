import { atLeast, bitsFor, doubled, type Workspace } from './workspace.ts';

/** The base is indexed in tiles of 32 bytes. */
const TILE_BITS = 5;
const TILE = 32;
/** A full index starts afresh, which bounds it to 8 MiB of entries. */
const MOST_ENTRIES = 0x100000;

export function hashWord(word: number): number {
  return Math.imul(word, 0x1e3779b1);
}

/**
 * Finds matches as short as four bytes. Indexing every position of the base would cost more than all the rest of a
 * typical diff, so this index holds only what it is asked to, and its tables grow with that.
 */
export class ChainIndex {
  /** Pairs of a position and the previous entry with the same hash. Entry 0 ends a chain. */
  entries: Int32Array = new Int32Array(1024);
  /** Bytes of the base indexed since the last reset. */
  spent = 0;
  #used = 0;
  #heads: Int32Array = new Int32Array(0);
  #headBits = 0;
  /** One bit for each tile that is indexed. */
  #covered: Int32Array = new Int32Array(0);
  #tiles = 0;
  /** The range of tiles that `widen` has reached. */
  #low = 0;
  #high = 0;

  reset({ start, end }: Workspace): void {
    this.#tiles = (start + TILE - 1) >> TILE_BITS;
    this.spent = 0;
    this.#clear(bitsFor(end >> 3, 8, 14));
  }

  /** The newest entry for a word. */
  first(word: number): number {
    return this.#heads[hashWord(word) >>> (32 - this.#headBits)];
  }

  add(view: DataView, from: number, to: number, step: number): void {
    for (let at = from; at < to; at += step) {
      this.#reserve(view, 1);
      this.#link(hashWord(view.getInt32(at, true)), at);
    }
  }

  /** Indexes some tiles of the base, starting with the one that holds `from`. */
  coverFrom(view: DataView, from: number, tiles: number): void {
    const first = from >> TILE_BITS;
    for (let tile = first; tile < first + tiles && tile < this.#tiles; tile++) this.#cover(view, tile);
  }

  /** Reaches some tiles further from a position of the base than the last call did, twice as far ahead as behind. */
  widen(view: DataView, around: number, tiles: number): void {
    const centre = around >> TILE_BITS;
    if (centre < this.#low || centre > this.#high) this.#low = this.#high = centre;
    for (let left = tiles; left > 0; left--) {
      const leansAhead = this.#low > 0 && this.#high - centre > 2 * (centre - this.#low) + 1;
      if (this.#high < this.#tiles && !leansAhead) this.#cover(view, this.#high++);
      else if (this.#low > 0) this.#cover(view, --this.#low);
    }
  }

  #cover(view: DataView, tile: number): void {
    const bit = 1 << (tile & 31);
    if (this.#covered[tile >> 5] & bit) return;
    this.#reserve(view, TILE);
    this.#covered[tile >> 5] |= bit;
    this.spent += TILE;

    // Four at a time, since V8 checks each array again on every turn of a loop, which doubles the cost.
    const { entries } = this;
    const heads = this.#heads;
    const shift = 32 - this.#headBits;
    let entry = this.#used;
    for (let at = tile << TILE_BITS, end = at + TILE; at < end; at += 4, entry += 8) {
      const a = hashWord(view.getInt32(at, true)) >>> shift;
      const b = hashWord(view.getInt32(at + 1, true)) >>> shift;
      const c = hashWord(view.getInt32(at + 2, true)) >>> shift;
      const d = hashWord(view.getInt32(at + 3, true)) >>> shift;
      link(entries, heads, entry, a, at);
      link(entries, heads, entry + 2, b, at + 1);
      link(entries, heads, entry + 4, c, at + 2);
      link(entries, heads, entry + 6, d, at + 3);
    }
    this.#used = entry;
  }

  #link(hash: number, position: number): void {
    link(this.entries, this.#heads, this.#used, hash >>> (32 - this.#headBits), position);
    this.#used += 2;
  }

  #reserve(view: DataView, count: number): void {
    const needed = this.#used + 2 * count;
    if (needed <= this.entries.length && needed <= 4 << this.#headBits) return;
    if (needed > 2 * MOST_ENTRIES) this.#clear(this.#headBits);
    else if (needed > this.entries.length) this.entries = doubled(this.entries);
    if (this.#used + 2 * count > 4 << this.#headBits) this.#rehash(view, Math.min(this.#headBits + 3, 19));
  }

  #rehash(view: DataView, headBits: number): void {
    const used = this.#used;
    this.#clearHeads(headBits);
    while (this.#used < used) {
      const position = this.entries[this.#used];
      this.#link(hashWord(view.getInt32(position, true)), position);
    }
  }

  #clear(headBits: number): void {
    const words = (this.#tiles >> 5) + 1;
    this.#covered = atLeast(this.#covered, words).fill(0, 0, words);
    this.#low = this.#high = 0;
    this.#clearHeads(headBits);
  }

  #clearHeads(headBits: number): void {
    this.#heads = atLeast(this.#heads, 1 << headBits).fill(0, 0, 1 << headBits);
    this.#headBits = headBits;
    this.#used = 2;
  }
}

function link(entries: Int32Array, heads: Int32Array, entry: number, slot: number, position: number): void {
  entries[entry] = position;
  entries[entry + 1] = heads[slot];
  heads[slot] = entry;
}
