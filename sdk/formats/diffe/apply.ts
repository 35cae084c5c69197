import { concat } from '../../bytes.ts';
import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits } from '../format.ts';
import { NEWLINE, readScript } from './script.ts';

export function apply(base: Uint8Array, delta: Uint8Array, limits?: ApplyLimits): Uint8Array<ArrayBuffer> {
  // A cursor that walks back through the base: line number `line`, counted from 0, starts at `offset`.
  let line = 0;
  let offset = 0;
  for (; offset < base.length; line++) offset = base.indexOf(NEWLINE, offset) + 1 || base.length;
  const seek = (wanted: number): number => {
    for (; line > wanted; line--) offset = line > 1 ? base.lastIndexOf(NEWLINE, offset - 2) + 1 : 0;
    return offset;
  };

  // The result, from its end to its start.
  const parts: Uint8Array[] = [];
  const keepFrom = (wanted: number): void => {
    const end = offset;
    // Lines added after a last line with no newline must not run into it.
    if (seek(wanted) < end && parts.length && base[end - 1] !== NEWLINE) parts.push(Uint8Array.of(NEWLINE));
    parts.push(base.subarray(offset, end));
  };
  readScript(delta, line, (start, end, text) => {
    keepFrom(end);
    for (const part of text.reverse()) parts.push(part);
    seek(start);
  });
  keepFrom(0);
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  checkLimit('The patched object', size, withDefaults(DEFAULT_LIMITS, limits), 'maxObjectBytes');
  return concat(parts.reverse());
}
