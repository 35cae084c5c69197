import crypto from 'node:crypto';
import type { Sha1 } from './sha1-web.ts';

export function createSha1(): Sha1 {
  return crypto.createHash('sha1');
}

// For small inputs a digest as text is much cheaper than one in a new Buffer. `hash` came with Node 20.12.
const digestAsText: (bytes: Uint8Array) => string = crypto.hash
  ? (bytes) => crypto.hash('sha1', bytes, 'binary')
  : (bytes) => crypto.createHash('sha1').update(bytes).digest('binary');

export function writeSha1(bytes: Uint8Array, into: Uint8Array, at: number): void {
  const digest = digestAsText(bytes);
  for (let i = 0; i < digest.length; i++) into[at + i] = digest.charCodeAt(i);
}
