import { ADD, COPY, type CodeTable } from './code-table.ts';
import type { Window } from './parse.ts';
import { damaged } from './reader.ts';

/**
 * `at` is where in the window the bytes go. `from` is a position in the delta for ADD and RUN,
 * and for COPY an address: the segment first, then the window's own target.
 */
export type Visitor = (type: number, size: number, from: number, at: number) => void;

/**
 * Returns a function that visits the instructions of one opcode with each call, and gives false at the window's end.
 * Only instructions that stay within bounds are visited.
 */
export function stepper(window: Window, { rows, nearSlots, sameBlocks }: CodeTable, visit: Visitor): () => boolean {
  const { data, codes, addresses } = window;
  const near: number[] = [];
  const same: number[] = [];
  let copies = 0;
  let at = 0;
  return () => {
    if (codes.at === codes.end) {
      if (at < window.size || data.at < data.end || addresses.at < addresses.end) damaged('has a bad window');
      return false;
    }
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
    return true;
  };
}
