import { type ErrorCode, SdspError } from '../../errors.ts';

export function damaged(why: string, code: ErrorCode = 'invalid-delta'): never {
  throw new SdspError(code, `The VCDIFF delta ${why}; check the delta and its base`);
}

/** A cursor over part of a delta. After it runs out, `at` is how far the bytes would have had to go. */
export class Reader {
  declare readonly bytes: Uint8Array;
  declare at: number;
  declare readonly end: number;

  constructor(bytes: Uint8Array, at = 0, end = bytes.length) {
    this.bytes = bytes;
    this.at = at;
    this.end = end;
  }

  /** Steps over `size` bytes and returns where they start. */
  skip(size: number): number {
    this.at += size;
    if (this.at > this.end) damaged('is cut short');
    return this.at - size;
  }

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  /** Seven bits a byte, high bits first (RFC 3284 section 2). */
  integer(): number {
    for (let value = 0, length = 0; length < 10 && value < 2 ** 46; length++) {
      const byte = this.byte();
      value = value * 128 + (byte & 127);
      if (byte < 128) return value;
    }
    return damaged('has a bad integer');
  }

  section(size: number): Reader {
    return new Reader(this.bytes, this.skip(size), this.at);
  }
}
