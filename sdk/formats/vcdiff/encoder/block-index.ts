import { atLeast, bitsFor, type Workspace } from './workspace.ts';

export const BLOCK = 16;

function hashBlock(view: DataView, at: number): number {
  const front = Math.imul(view.getInt32(at, true), 0x1e3779b1) + Math.imul(view.getInt32(at + 4, true), 0x2c1b3c6d);
  const back = Math.imul(view.getInt32(at + 8, true), 0x297a2d39) + Math.imul(view.getInt32(at + 12, true), 0x27d4eb2f);
  return (front + back) | 0;
}

export function slotBitsFor(baseSize: number): number {
  return bitsFor((1.5 * baseSize) / BLOCK, 4, 23);
}

/** Finds long matches anywhere in the base. It is cheap to build, as it holds only every 16th position. */
export class BlockIndex {
  /**
   * A slot's low bits number a block, from 1. The rest are more bits of its hash,
   * so that most false hits are dismissed without a read from a far part of the base.
   */
  #slots: Int32Array = new Int32Array(0);
  #numberBits = 0;
  #shift = 0;

  build({ view, simd, start: baseSize }: Workspace): void {
    const blocks = Math.floor(baseSize / BLOCK);
    const numberBits = bitsFor(blocks, 4, 27);
    const slotBits = slotBitsFor(baseSize);
    const slots = (simd?.slots ?? atLeast(this.#slots, 1 << slotBits)).fill(0, 0, 1 << slotBits);
    const shift = 32 - slotBits;
    if (simd) simd.indexBlocks(blocks, slots.byteOffset, shift, numberBits);
    else {
      for (let number = blocks; number > 0; number--) {
        const hash = hashBlock(view, (number - 1) * BLOCK);
        slots[hash >>> shift] = (hash << numberBits) | number;
      }
    }
    this.#slots = slots;
    this.#numberBits = numberBits;
    this.#shift = shift;
  }

  /** Where the base probably has the 16 bytes that are at `at`. Negative if nowhere. */
  find(view: DataView, at: number): number {
    const hash = hashBlock(view, at);
    const number = this.#slots[hash >>> this.#shift] ^ (hash << this.#numberBits);
    return number >> this.#numberBits === 0 ? (number - 1) * BLOCK : -1;
  }
}
