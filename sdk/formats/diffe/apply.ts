import { concat } from '../../bytes.ts';
import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits } from '../format.ts';
import { checkBytes, NEWLINE, readScript } from './script.ts';

/** Applies a `diff -e` script to `base`. Only its editing commands are read, and nothing is executed. */
export function apply(base: Uint8Array, delta: Uint8Array, limits?: ApplyLimits): Uint8Array {
  checkBytes(base, delta);
  // A cursor that walks back through the base: line number `line`, counted from 0, starts at `offset`.
  let line = 0;
  let offset = 0;
  for (; offset < base.length; line++) offset = base.indexOf(NEWLINE, offset) + 1 || base.length;
  const seek = (wanted: number): number => {
    for (; line > wanted; line--) offset = line > 1 ? base.lastIndexOf(NEWLINE, offset - 2) + 1 : 0;
    return offset;
  };

  const parts: Uint8Array[] = [];
  readScript(delta, line, (start, end, text) => {
    const keptEnd = offset;
    parts.push(base.subarray(seek(end), keptEnd));
    for (const part of text.reverse()) parts.push(part);
    // Lines added after a last line with no newline must not run into it.
    if (seek(start) && base[offset - 1] !== NEWLINE) parts.push(Uint8Array.of(NEWLINE));
  });
  parts.push(base.subarray(0, offset));
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  checkLimit('The patched object', size, withDefaults(DEFAULT_LIMITS, limits), 'maxObjectBytes');
  return concat(parts.reverse());
}
