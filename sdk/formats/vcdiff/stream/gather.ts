import type { RandomAccess } from '../../format.ts';
import { COPY } from '../code-table.ts';
import { stepper } from '../instructions.ts';
import type { Header, Window } from '../parse.ts';
import { copyBytes } from '../rebuild.ts';

/** Copies that are sorted together. */
const BATCH = 32_768;
/** Copies this close share one read, of up to READ_BYTES. */
const GAP_BYTES = 16_384;
export const READ_BYTES = 0x100000;

interface Copy {
  from: number;
  size: number;
  at: number;
}

/**
 * Puts in place the bytes that a window takes from its segment. A segment can be the whole of a huge base,
 * so only the parts in use are read. `buffer` has READ_BYTES of room.
 */
export async function gather(
  header: Header,
  window: Window,
  target: Uint8Array,
  source: RandomAccess,
  buffer: Uint8Array,
): Promise<void> {
  const copies: Copy[] = [];
  const step = stepper(window, header.table, (type, size, from, at) => {
    const head = Math.min(size, window.segmentSize - from);
    if (type === COPY && head > 0) copies.push({ from: window.segmentStart + from, size: head, at });
  });
  while (step()) if (copies.length >= BATCH) await readCopies(copies.splice(0), target, source, buffer);
  await readCopies(copies, target, source, buffer);
}

async function readCopies(copies: Copy[], target: Uint8Array, source: RandomAccess, buffer: Uint8Array): Promise<void> {
  copies.sort((a, b) => a.from - b.from);
  for (let next = 0; next < copies.length; ) {
    const first = next++;
    const { from: start, size, at } = copies[first];
    if (size > buffer.length) {
      await source.read(target.subarray(at, at + size), start);
      continue;
    }
    let end = start + size;
    for (; next < copies.length; next++) {
      const copy = copies[next];
      if (copy.from > end + GAP_BYTES || copy.from + copy.size > start + buffer.length) break;
      end = Math.max(end, copy.from + copy.size);
    }
    await source.read(buffer.subarray(0, end - start), start);
    for (const copy of copies.slice(first, next)) copyBytes(buffer, copy.from - start, copy.size, target, copy.at);
  }
}
