import { createHash } from 'node:crypto';
import { check } from '../core/failure.ts';

const MODULI: Record<string, number> = { Adler32: 65_536, Adler32V2: 65_521 };

function sha1(bytes: Buffer): Buffer {
  return createHash('sha1').update(bytes).digest();
}

function littleEndian(value: number, length: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes.subarray(0, length);
}

export function signatureOf(object: Buffer, chunkSize = 2048, checksum = 'Adler32V2'): Buffer {
  const parts: Buffer[] = [Buffer.from(`OCTOSIG\x01\x04SHA1${String.fromCharCode(checksum.length)}${checksum}>>>`)];
  for (let at = 0; at < object.length; at += chunkSize) {
    const chunk = object.subarray(at, at + chunkSize);
    let [a, b] = [1, 0];
    for (const byte of chunk) {
      a = (a + byte) % MODULI[checksum];
      b = (b + a) % MODULI[checksum];
    }
    parts.push(littleEndian(chunk.length, 2), littleEndian(b * 65_536 + a, 4), sha1(chunk));
  }
  return Buffer.concat(parts);
}

/** Any length of chunk and either checksum will do. */
export function checkSignature(object: Buffer, signature: Buffer): void {
  const start = signature.indexOf('>>>') + 3;
  const checksum = signature.includes('Adler32V2') ? 'Adler32V2' : 'Adler32';
  const chunkSize = signature.length >= start + 2 ? signature.readUInt16LE(start) : 0;
  const fits = chunkSize >= 128 && chunkSize <= 31_744 && signature.equals(signatureOf(object, chunkSize, checksum));
  check(fits, 'the signature of the object', `${signature.length} other bytes`, 'REPAIR-1');
}

/** Copies what the two have in common at their start, and spells out the rest. */
export function deltaOf(base: Buffer, target: Buffer): Buffer {
  let common = 0;
  while (common < target.length && base[common] === target[common]) common++;
  return Buffer.concat([
    Buffer.from('OCTODELTA\x01\x04SHA1'),
    littleEndian(20, 4),
    sha1(target),
    Buffer.from('>>>'),
    Buffer.of(0x60),
    littleEndian(0, 8),
    littleEndian(common, 8),
    Buffer.of(0x80),
    littleEndian(target.length - common, 8),
    target.subarray(common),
  ]);
}
