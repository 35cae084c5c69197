/** Adler-32. xdelta3 starts it at 1, as zlib does, and open-vcdiff at 0. */
export function adler32(bytes: Uint8Array, start: number): number {
  let low = start;
  let high = 0;
  for (let at = 0; at < bytes.length; ) {
    // 2,048 bytes keep both sums below 2^30.
    for (const stop = Math.min(at + 2048, bytes.length); at < stop; at++) {
      low += bytes[at];
      high += low;
    }
    low %= 65521;
    high %= 65521;
  }
  return high * 65536 + low;
}
