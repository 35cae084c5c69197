import { toHex } from '../bytes.ts';
import { invalidFrame } from './headers.ts';

/** Reads a binary message from the front. Every length is checked against what is there. */
export class Cursor {
  #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get left(): number {
    return this.#bytes.length - this.#at;
  }

  take(length: number): Uint8Array {
    if (length > this.left) invalidFrame('it is cut short');
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  byte(): number {
    return this.left ? this.#bytes[this.#at++] : invalidFrame('it is cut short');
  }

  hex(length: number): string {
    return toHex(this.take(length));
  }

  /** Unsigned LEB128 of at most seven bytes, which keeps it exact in a double. */
  varint(): number {
    for (let value = 0, scale = 1; scale < 2 ** 49; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    return invalidFrame('bad integer');
  }
}

export function pushVarint(bytes: number[], value: number): number[] {
  let rest = value;
  for (; rest > 127; rest = Math.floor(rest / 128)) bytes.push((rest % 128) | 128);
  bytes.push(rest);
  return bytes;
}

export function varint(value: number): Uint8Array {
  return new Uint8Array(pushVarint([], value));
}
