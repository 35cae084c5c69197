import { SdspError } from '../../errors.ts';
import type { ApplyLimits, ByteFormat } from '../format.ts';
import { apply as applyScript } from './apply.ts';
import { diffLines } from './diff.ts';

/** The ed script that turns `base` into `target`. Throws `inexpressible-change` if `target` has no final newline. */
export function diff(base: Uint8Array, target: Uint8Array): Uint8Array {
  checkBytes(base, target);
  return diffLines(base, target);
}

/** Applies a `diff -e` script to `base`. Only its editing commands are read, and nothing is executed. */
export function apply(base: Uint8Array, delta: Uint8Array, limits?: ApplyLimits): Uint8Array {
  checkBytes(base, delta);
  return applyScript(base, delta, limits);
}

/** The ed scripts of `diff -e` (RFC 3229), for `new Publisher({ format: diffe })`. */
export const diffe = { name: 'diffe', diff, apply } as const satisfies ByteFormat;

function checkBytes(...inputs: Uint8Array[]): void {
  // Not instanceof, which is false for an array from another realm, as under jsdom.
  if (!inputs.every((input) => ArrayBuffer.isView(input) && input.BYTES_PER_ELEMENT === 1)) {
    throw new SdspError('invalid-argument', 'diffe works on Uint8Arrays; encode text with TextEncoder first');
  }
}
