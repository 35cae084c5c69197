// crypto.subtle cannot hash piece by piece, and is absent from pages served over plain HTTP.
import { sha1 } from '@noble/hashes/legacy.js';

export interface Sha1 {
  update(bytes: Uint8Array): unknown;
  digest(): Uint8Array;
}

export function createSha1(): Sha1 {
  return sha1.create();
}

/** Puts the SHA-1 of `bytes` in `into`, from `at` on. */
export function writeSha1(bytes: Uint8Array, into: Uint8Array, at: number): void {
  into.set(sha1(bytes), at);
}
