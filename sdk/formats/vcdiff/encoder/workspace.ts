import type { Simd } from './simd.ts';

/** Zeros after the last byte, so that keys can be read at any position. */
export const PADDING = 64;

/** Returns `table` if it has `size` slots, and otherwise a longer one. The contents are not kept. */
export function atLeast(table: Int32Array, size: number): Int32Array {
  return table.length >= size ? table : new Int32Array(size);
}

export function doubled(table: Int32Array): Int32Array {
  const longer = new Int32Array(table.length * 2);
  longer.set(table);
  return longer;
}

/** The number of bits that count up to `value`, kept within bounds. */
export function bitsFor(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, 32 - Math.clz32(value)));
}

/**
 * Compares 32 bytes a turn, as doubles, the widest reads that JavaScript has. Equal doubles have equal bytes unless
 * they are 0 and -0, so a zero stops the loop. So does NaN. The caller then goes on word by word.
 */
function agreeingStrides(view: DataView, a: number, b: number, most: number): number {
  const last = a + most - 32;
  let at = a;
  for (let other = b; at <= last; at += 32, other += 32) {
    const w = view.getFloat64(at, true);
    const x = view.getFloat64(at + 8, true);
    const y = view.getFloat64(at + 16, true);
    const z = view.getFloat64(at + 24, true);
    if (w !== view.getFloat64(other, true) || x !== view.getFloat64(other + 8, true)) break;
    if (y !== view.getFloat64(other + 16, true) || z !== view.getFloat64(other + 24, true)) break;
    if (w === 0 || x === 0 || y === 0 || z === 0) break;
  }
  return at - a;
}

/** The base followed by one window of the target, so that a position is also a VCDIFF address. */
export class Workspace {
  readonly simd: Simd | undefined;
  bytes: Uint8Array;
  view: DataView;
  /** Where the base ends and the window starts. */
  start = 0;
  end = 0;

  /** With `simd`, the workspace lies in its memory, which must have room for every job. Without, it grows. */
  constructor(simd?: Simd) {
    this.simd = simd;
    this.bytes = simd?.bytes ?? new Uint8Array(0);
    this.view = new DataView(this.bytes.buffer);
  }

  /** Makes room for a base, for the caller to fill, and for a window after it. */
  reserve(baseSize: number, windowSize: number): Uint8Array {
    this.#grow(baseSize + windowSize, 0);
    this.start = baseSize;
    return this.bytes;
  }

  setWindow(window: Uint8Array): void {
    this.end = this.start + window.length;
    this.#grow(this.end, this.start);
    this.bytes.set(window, this.start);
    this.bytes.fill(0, this.end, this.end + PADDING);
  }

  /** How many bytes from `a` and from `b` agree, up to `most`. */
  agreeing(a: number, b: number, most: number): number {
    const view = this.view;
    let size = 0;
    while (size < most) {
      const difference = view.getInt32(a + size, true) ^ view.getInt32(b + size, true);
      if (difference !== 0) {
        size += (31 - Math.clz32(difference & -difference)) >> 3;
        break;
      }
      size += 4;
      if (size === 16 && this.simd) return this.simd.agreeing(a, b, most);
      if ((size & 63) === 0) size += agreeingStrides(view, a + size, b + size, most - size);
    }
    return Math.min(size, most);
  }

  /** How many bytes just before `a` and `b` agree, up to `most`. */
  agreeingBefore(a: number, b: number, most: number): number {
    const { bytes, view } = this;
    let size = 0;
    for (; size + 4 <= most; size += 4) {
      const difference = view.getInt32(a - size - 4, true) ^ view.getInt32(b - size - 4, true);
      if (difference !== 0) return size + (Math.clz32(difference) >> 3);
    }
    while (size < most && bytes[a - size - 1] === bytes[b - size - 1]) size++;
    return size;
  }

  #grow(size: number, keep: number): void {
    if (size + PADDING <= this.bytes.length) return;
    const bytes = new Uint8Array(size + (size >>> 3) + PADDING);
    bytes.set(this.bytes.subarray(0, keep));
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}
