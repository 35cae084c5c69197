import { crc32, encodeCanonical, sha256 } from '#platform';
import { toHex } from '../bytes.ts';
import type { Limits } from '../limits.ts';
import { type Basis, bytesOf, type Content, jsonOf } from './copy.ts';

export type ChecksumAlgorithm = 'crc32' | 'sha256';

export function crc32Hex(bytes: Uint8Array): string {
  return crc32(bytes).toString(16).padStart(8, '0');
}

export function basisOf(checksum: string | undefined): Basis | undefined {
  return checksum ? (checksum.includes(':jcs:') ? 'value' : 'bytes') : undefined;
}

/** The bytes that a checksum covers. */
export function coveredBytes(content: Content, basis: Basis | undefined, limits: Limits): Uint8Array {
  return basis === 'value' ? encodeCanonical(jsonOf(content, limits)) : bytesOf(content);
}

/** The value of `X-Object-Checksum`. */
export async function checksumOf(covered: Uint8Array, algorithm: string, basis: Basis | undefined): Promise<string> {
  const digest = algorithm === 'crc32' ? crc32Hex(covered) : toHex(await sha256(covered));
  return `${algorithm}:${basis === 'value' ? 'jcs' : 'bytes'}:${digest}`;
}
