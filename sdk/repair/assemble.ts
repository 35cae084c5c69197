import type { ByteRange } from '../store.ts';
import type { Piece } from './plan.ts';

/** The most that one request or one read holds in memory. */
const MAX_PART_BYTES = 2_097_152;

export interface Suppliers {
  /** Requests that may be under way, or answered and waiting for their turn. */
  concurrency: number;
  fetch(range: ByteRange): Promise<Uint8Array>;
  readOld(offset: number, length: number): Uint8Array | Promise<Uint8Array>;
}

export function rangeHeader({ start, end }: ByteRange): Record<string, string> {
  return { range: `bytes=${start}-${end - 1}` };
}

function* partsOf(pieces: readonly Piece[]): Generator<Piece> {
  for (const { start, end, oldOffset } of pieces) {
    for (let at = start; at < end; at += MAX_PART_BYTES) {
      const partOffset = oldOffset === undefined ? undefined : oldOffset + at - start;
      yield { start: at, end: Math.min(at + MAX_PART_BYTES, end), oldOffset: partOffset };
    }
  }
}

/** The new object from front to back, unverified. The first request goes alone, since it shows whether ranges work. */
export async function* assemble(pieces: readonly Piece[], suppliers: Suppliers): AsyncGenerator<Uint8Array> {
  const missing = partsOf(pieces.filter(({ oldOffset }) => oldOffset === undefined));
  const flying: Promise<Uint8Array>[] = [];
  const launch = (most: number): void => {
    while (flying.length < most) {
      const { done, value } = missing.next();
      if (done) return;
      const fetched = suppliers.fetch(value);
      // Its failure is thrown when its turn comes.
      fetched.catch(() => {});
      flying.push(fetched);
    }
  };
  launch(1);
  await flying[0];
  for (const { start, end, oldOffset } of partsOf(pieces)) {
    launch(suppliers.concurrency);
    yield await (oldOffset === undefined
      ? (flying.shift() as Promise<Uint8Array>)
      : suppliers.readOld(oldOffset, end - start));
  }
}
