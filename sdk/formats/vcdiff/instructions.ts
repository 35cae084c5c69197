import { ADD, COPY, type CodeTable, RUN } from './code-table.ts';
import type { Window } from './parse.ts';
import { damaged } from './reader.ts';

/**
 * `at` is where in the window the bytes go. `from` is a position in the delta for ADD and RUN,
 * and for COPY an address: the segment first, then the window's own target.
 */
export type Visitor = (type: number, size: number, from: number, at: number) => void;

/** Visits each instruction of a window. Only instructions that stay within bounds are visited. */
export function walk(window: Window, { rows, nearSlots, sameBlocks }: CodeTable, visit: Visitor): void {
  const { data, codes, addresses } = window;
  const near: number[] = [];
  const same: number[] = [];
  let copies = 0;
  let at = 0;
  while (codes.at < codes.end) {
    for (let entry = codes.byte(); entry < 512; entry += 256) {
      const type = rows[entry];
      if (!type) continue;
      const size = rows[entry + 512] || codes.integer();
      let from: number;
      if (type === COPY) {
        const here = window.segmentSize + at;
        const slot = rows[entry + 1024] - 2;
        if (slot >= nearSlots) from = same[(slot - nearSlots) * 256 + addresses.byte()] ?? 0;
        else if (slot >= 0) from = (near[slot] ?? 0) + addresses.integer();
        else from = slot === -1 ? here - addresses.integer() : addresses.integer();
        if (from < 0 || from >= here) damaged('has a bad address');
        near[copies++ % nearSlots] = same[from % (sameBlocks * 256)] = from;
      } else {
        from = data.skip(type === ADD ? size : 1);
      }
      if (at + size > window.size) damaged('has a bad window');
      visit(type, size, from, at);
      at += size;
    }
  }
  if (at < window.size || data.at < data.end || addresses.at < addresses.end) damaged('has a bad window');
}

/** Makes the visitor that writes a window's target. `copySegment` supplies what comes from the segment. */
export function builder(
  window: Window,
  target: Uint8Array,
  copySegment: (start: number, size: number, at: number) => void,
): Visitor {
  const delta = window.data.bytes;
  return (type, size, from, at) => {
    const end = at + size;
    if (type === ADD) copyBytes(delta, from, size, target, at);
    else if (type === RUN) target.fill(delta[from], at, end);
    else {
      const head = Math.min(size, window.segmentSize - from);
      if (head > 0) {
        copySegment(window.segmentStart + from, head, at);
        from += head;
        at += head;
      }
      from -= window.segmentSize;
      // A copy that overlaps its own output repeats a pattern, which doubles with each pass.
      for (; at < end; at += at - from) copyBytes(target, from, Math.min(end - at, at - from), target, at);
    }
  };
}

export function copyBytes(source: Uint8Array, from: number, size: number, target: Uint8Array, at: number): void {
  // Making a view costs as much as moving a few dozen bytes one by one.
  if (size > 32) target.set(source.subarray(from, from + size), at);
  else while (size--) target[at++] = source[from++];
}
