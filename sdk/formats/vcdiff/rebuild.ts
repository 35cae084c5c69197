import { adler32 } from './adler32.ts';
import { ADD, RUN } from './code-table.ts';
import { VCD_ADLER32 } from './flags.ts';
import { stepper } from './instructions.ts';
import type { Header, Window } from './parse.ts';
import { damaged } from './reader.ts';

export function copyBytes(source: Uint8Array, from: number, size: number, target: Uint8Array, at: number): void {
  // Making a view costs as much as moving a few dozen bytes one by one.
  if (size > 32) target.set(source.subarray(from, from + size), at);
  else while (size--) target[at++] = source[from++];
}

/**
 * Writes one window's target and verifies its checksum. `source` is what the window's segment is part of.
 * Without it, the bytes that come from the segment must already be in place.
 */
export function rebuild(header: Header, window: Window, target: Uint8Array, source?: Uint8Array): void {
  const delta = window.data.bytes;
  const step = stepper(window, header.table, (type, size, from, at) => {
    const end = at + size;
    if (type === ADD) copyBytes(delta, from, size, target, at);
    else if (type === RUN) target.fill(delta[from], at, end);
    else {
      const head = Math.min(size, window.segmentSize - from);
      if (head > 0) {
        if (source) copyBytes(source, window.segmentStart + from, head, target, at);
        from += head;
        at += head;
      }
      from -= window.segmentSize;
      // A copy that overlaps its own output repeats a pattern, which doubles with each pass.
      for (; at < end; at += at - from) copyBytes(target, from, Math.min(end - at, at - from), target, at);
    }
  });
  while (step());
  if (window.flags & VCD_ADLER32 && adler32(target, header.version ? 0 : 1) !== window.checksum) {
    damaged('fails its checksum', 'checksum-mismatch');
  }
}
