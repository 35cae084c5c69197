// In version 1 each section of a window starts with its plain size, and is zlib unless just that many bytes follow.
import { Unzlib, zlibSync } from 'fflate';
import { concat } from '../../bytes.ts';
import { ADLER_PRIME, adler32, viewOf } from '../shared/binary.ts';
import { Cursor, damaged, encodeIntegers } from './integers.ts';

/** zlib cannot shrink less than this by enough to pay for its own header and checksum. */
const MIN_COMPRESSED_BYTES = 32;
/** fflate inflates all that it is given, up to a thousandfold, before we can count it. */
const STEP_BYTES = 4096;
/** Twice the largest stored block. fflate piles up input that yields nothing, in quadratic time. */
const MAX_IDLE_BYTES = 131_072;

export function packSection(plain: Uint8Array): Uint8Array {
  const compressed = plain.length < MIN_COMPRESSED_BYTES ? plain : zlibSync(plain);
  return concat([encodeIntegers([plain.length]), compressed.length < plain.length ? compressed : plain]);
}

/** `checkSize` sees the plain size before anything is allocated for it. */
export function unpackSection(packed: Uint8Array, checkSize: (size: number) => void): Uint8Array {
  const cursor = new Cursor(packed);
  const size = cursor.integer();
  checkSize(size);
  const rest = packed.subarray(cursor.at);
  const plain = rest.length === size ? rest : inflate(rest, size);
  if (!plain) throw damaged(`has a section that is not zlib of the stated ${size} bytes`);
  return plain;
}

function inflate(compressed: Uint8Array, size: number): Uint8Array | undefined {
  const plain = new Uint8Array(size);
  let filled = 0;
  let idle = 0;
  const inflater = new Unzlib((piece) => {
    // This throws on a byte too many.
    plain.set(piece, filled);
    filled += piece.length;
    if (piece.length > 0) idle = 0;
  });
  try {
    for (let at = 0; at < compressed.length; at += STEP_BYTES) {
      idle += STEP_BYTES;
      if (idle > MAX_IDLE_BYTES) return undefined;
      inflater.push(compressed.subarray(at, at + STEP_BYTES), at + STEP_BYTES >= compressed.length);
    }
    // fflate does not check the checksum.
    const checksum = viewOf(compressed).getInt32(compressed.length - 4);
    return filled === size && checksum === adler32(viewOf(plain), 0, size, ADLER_PRIME) ? plain : undefined;
  } catch {
    return undefined;
  }
}
