import { NOT_FOUND } from '../formats/octodiff/chunk-index.ts';
import type { Signature } from '../formats/octodiff/signature.ts';
import type { ByteRange } from '../store.ts';

/** About what the headers of a request and its response weigh. */
const REQUEST_BYTES = 512;
/** A plan has at most one request for this many bytes of the object, beyond a first few. */
const BYTES_PER_REQUEST = 131_072;
const FREE_REQUESTS = 64;

/** A part of the new object, and where the old copy has the same bytes, if it does. */
export interface Piece extends ByteRange {
  oldOffset?: number;
}

export interface Plan {
  /** In order, with no gap. */
  pieces: Piece[];
  /** Bytes of the object that the old copy has. */
  foundBytes: number;
  /** What the requests will cost. */
  fetchBytes: number;
}

function isMissing({ oldOffset }: Piece): boolean {
  return oldOffset === undefined;
}

function bytesIn(pieces: Piece[]): number {
  return pieces.reduce((sum, { start, end }) => sum + end - start, 0);
}

function piecesOf({ chunkSize, size }: Signature, locations: Float64Array): Piece[] {
  const pieces: Piece[] = [];
  for (const [chunk, offset] of locations.entries()) {
    const start = chunk * chunkSize;
    const end = Math.min(start + chunkSize, size);
    const oldOffset = offset === NOT_FOUND ? undefined : offset;
    const last = pieces.at(-1);
    const following = last?.oldOffset === undefined ? undefined : last.oldOffset + start - last.start;
    if (last && following === oldOffset) last.end = end;
    else pieces.push({ start, end, oldOffset });
  }
  return pieces;
}

/** Joins missing pieces that lie no more than `gap` bytes apart. */
function merge(pieces: Piece[], gap: number): Piece[] {
  const merged: Piece[] = [];
  let lastMissing = -1;
  for (const piece of pieces) {
    if (isMissing(piece) && lastMissing >= 0 && piece.start - merged[lastMissing].end <= gap) {
      merged.splice(lastMissing, Infinity, { start: merged[lastMissing].start, end: piece.end });
    } else {
      if (isMissing(piece)) lastMissing = merged.length;
      merged.push(piece);
    }
  }
  return merged;
}

/** How to make the signed object, given for each of its chunks an offset in the old copy or NOT_FOUND. */
export function planRepair(signature: Signature, locations: Float64Array): Plan {
  const exact = piecesOf(signature, locations);
  const maxRequests = FREE_REQUESTS + signature.size / BYTES_PER_REQUEST;
  const foundBytes = signature.size - bytesIn(exact.filter(isMissing));
  for (let gap = REQUEST_BYTES, pieces = exact; ; gap *= 2) {
    pieces = merge(pieces, gap);
    const missing = pieces.filter(isMissing);
    if (missing.length <= maxRequests) {
      return { pieces, foundBytes, fetchBytes: bytesIn(missing) + missing.length * REQUEST_BYTES };
    }
  }
}

export function planWhole(size: number): Plan {
  return { pieces: [{ start: 0, end: size }], foundBytes: 0, fetchBytes: size };
}
