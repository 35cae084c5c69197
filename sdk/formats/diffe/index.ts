import type { ApplyLimits, ByteFormat } from '../format.ts';
import { checkBytes } from '../shared/check.ts';
import { apply as applyScript } from './apply.ts';
import { diffLines } from './diff.ts';

/** The ed script that turns `base` into `target`. Throws `inexpressible-change` if `target` has no final newline. */
export function diff(base: Uint8Array, target: Uint8Array): Uint8Array<ArrayBuffer> {
  checkBytes('base', base);
  checkBytes('target', target);
  return diffLines(base, target);
}

/** Applies a `diff -e` script to `base`. Only its editing commands are read, and nothing is executed. */
export function apply(base: Uint8Array, delta: Uint8Array, limits?: ApplyLimits): Uint8Array<ArrayBuffer> {
  checkBytes('base', base);
  checkBytes('delta', delta);
  return applyScript(base, delta, limits);
}

/** The ed scripts of `diff -e` (RFC 3229), for `new Publisher({ format: diffe })`. */
export const diffe = { name: 'diffe', diff, apply } as const satisfies ByteFormat;
