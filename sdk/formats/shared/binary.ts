export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Whether `bytes` holds the ASCII `text` at `at`. */
export function hasText(bytes: Uint8Array, text: string, at = 0): boolean {
  for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text.charCodeAt(i)) return false;
  return true;
}

/** The modulus of Adler-32 as RFC 1950 defines it. */
export const ADLER_PRIME = 65_521;

const EVEN_BYTES = 0x00ff00ff;

/** Adler-32 of the bytes from `start` up to `end`, as a signed integer. */
export function adler32(bytes: DataView, start: number, end: number, modulus: number): number {
  let low = 1;
  let high = 0;
  for (let at = start; at < end; ) {
    // The sums of this many bytes still fit in 31 bits.
    const stop = Math.min(end, at + 2048);
    // Eight bytes add to `high` with weights 8 down to 1. A number holds two of them, 16 bits apart,
    // so that one multiplication leaves their weighted sum in its top half.
    for (; at + 8 <= stop; at += 8) {
      const first = bytes.getInt32(at, true);
      const second = bytes.getInt32(at + 4, true);
      const firstFour = ((first & EVEN_BYTES) + ((first >> 8) & EVEN_BYTES)) | 0;
      const even = ((first & EVEN_BYTES) + (second & EVEN_BYTES)) | 0;
      const odd = (((first >> 8) & EVEN_BYTES) + ((second >> 8) & EVEN_BYTES)) | 0;
      const weighted = Math.imul(even, 0x4_0002) + Math.imul(odd, 0x3_0001) + Math.imul(firstFour, 0x4_0004);
      high = (high + (low << 3) + (weighted >>> 16)) | 0;
      low = (low + (Math.imul(even + odd, 0x1_0001) >>> 16)) | 0;
    }
    for (; at < stop; at++) {
      low = (low + bytes.getUint8(at)) | 0;
      high = (high + low) | 0;
    }
    low %= modulus;
    high %= modulus;
  }
  return (high << 16) | low;
}
