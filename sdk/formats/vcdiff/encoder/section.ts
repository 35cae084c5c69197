import { copyBytes } from '../rebuild.ts';

/** The bytes that a VCDIFF integer below 2^35 takes. */
export function integerSize(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : value < 0x200000 ? 3 : value < 0x10000000 ? 4 : 5;
}

/** A growing list of bytes. */
export class Section {
  bytes = new Uint8Array(256);
  size = 0;

  byte(value: number): void {
    this.#reserve(1);
    this.bytes[this.size++] = value;
  }

  /** Four bytes, high byte first. */
  word(value: number): void {
    for (let shift = 24; shift >= 0; shift -= 8) this.byte(value >>> shift);
  }

  /** Seven bits a byte, high bits first. Positions in a large base need more than 32 bits. */
  integer(value: number, more = 0): void {
    if (value >= 0x80) this.integer(value < 0x40000000 ? value >> 7 : Math.floor(value / 0x80), 0x80);
    this.byte((value & 0x7f) | more);
  }

  append(source: Uint8Array, from: number, to: number): void {
    this.#reserve(to - from);
    copyBytes(source, from, to - from, this.bytes, this.size);
    this.size += to - from;
  }

  #reserve(more: number): void {
    if (this.size + more <= this.bytes.length) return;
    const bytes = new Uint8Array(Math.max(this.size + more, this.size * 2));
    bytes.set(this.bytes);
    this.bytes = bytes;
  }
}
