import { SdspError } from '../../errors.ts';

/** Subversion reads integers of up to 64 bits. */
export const MAX_INTEGER_BYTES = 10;

export function damaged(problem: string): SdspError {
  return new SdspError('invalid-delta', `The svndiff delta ${problem}; fetch it or make it again`);
}

/** Appends seven bits to a byte, the highest first. All bytes but the last have the top bit set. */
export function pushInteger(bytes: number[], value: number): void {
  let scale = 1;
  while (scale * 128 <= value) scale *= 128;
  for (; scale > 1; scale /= 128) bytes.push(128 | (Math.floor(value / scale) % 128));
  bytes.push(value % 128);
}

export function encodeIntegers(values: readonly number[]): Uint8Array {
  const bytes: number[] = [];
  for (const value of values) pushInteger(bytes, value);
  return Uint8Array.from(bytes);
}

export class Cursor {
  at = 0;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  byte(): number {
    if (this.at >= this.#bytes.length) throw damaged('is cut short inside a number');
    return this.#bytes[this.at++];
  }

  integer(): number {
    for (let count = 0, value = 0; count < MAX_INTEGER_BYTES; count++) {
      const byte = this.byte();
      value = value * 128 + (byte & 127);
      if (byte < 128 && Number.isSafeInteger(value)) return value;
      if (byte < 128) break;
    }
    throw damaged('holds an impossibly large number');
  }
}
