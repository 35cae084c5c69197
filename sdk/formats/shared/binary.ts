import { SdspError } from '../../errors.ts';

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Whether `bytes` holds the ASCII `text` at `at`. */
export function hasText(bytes: Uint8Array, text: string, at = 0): boolean {
  for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text.charCodeAt(i)) return false;
  return true;
}

/** Guards the plain `diff` and `apply`, where a string would otherwise give a wrong result and no error. */
export function requireBytes(inputs: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(inputs)) {
    if (!(value instanceof Uint8Array)) throw new SdspError('invalid-argument', `${name} must be a Uint8Array`);
  }
}

/** The modulus of Adler-32 as RFC 1950 defines it. */
export const ADLER_PRIME = 65_521;

/** Adler-32 of the bytes from `start` up to `end`, as a signed integer. */
export function adler32(bytes: Uint8Array, start: number, end: number, modulus: number): number {
  let low = 1;
  let high = 0;
  for (let at = start; at < end; ) {
    // The sums of this many bytes still fit in 31 bits.
    const stop = Math.min(end, at + 2048);
    for (; at < stop; at++) {
      low = (low + bytes[at]) | 0;
      high = (high + low) | 0;
    }
    low %= modulus;
    high %= modulus;
  }
  return (high << 16) | low;
}
