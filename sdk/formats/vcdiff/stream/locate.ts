import type { Piece } from '../encoder/encoder.ts';
import { LANDMARK, type Landmarks } from './landmarks.ts';

/** Edits shift content, and padding blurs where a stretch ends, so each gets more of the base on both sides. */
const LEAST_MARGIN = 256;
const MOST_MARGIN = 16_384;
/** Where nothing is found, searches thin out to one in this many strides. */
const MOST_STRIDES_SKIPPED = 32;
/** Decoders hold a window's addresses in 32 bits. */
const MOST_SEGMENT_BYTES = 0xc0000000;

/** Part of a window that follows the base. `shift` is the base's position minus the window's. */
export interface Stretch {
  from: number;
  to: number;
  shift: number;
}

/** Divides a window into stretches. The first has the given `shift`, even if nothing bears that out. */
export function locate(landmarks: Landmarks, window: Uint8Array, shift: number): Stretch[] {
  const { stride } = landmarks;
  const stretches = [{ from: 0, to: 0, shift }];
  let misses = 0;
  for (let at = 0; at + LANDMARK <= window.length; ) {
    const current = stretches[stretches.length - 1];
    const next = at + ((((-at - current.shift) % stride) + stride) % stride);
    const follows = landmarks.confirms(window, next, next + current.shift);
    const found = follows ? current.shift : landmarks.search(window, at);
    if (found === current.shift) current.to = at;
    else if (found !== undefined) stretches.push({ from: Math.min(at + stride, window.length), to: at, shift: found });
    misses = found === undefined ? misses + 1 : 0;
    at += stride * Math.min(1 + (misses >> 2), MOST_STRIDES_SKIPPED);
  }
  return stretches;
}

/**
 * The parts of the base to read for these stretches; at least one, and a few times the window in all.
 * Where one stretch gives way to the next is unknown, so both cover the ground between.
 */
export function choosePieces(stretches: Stretch[], windowSize: number, baseSize: number): Piece[] {
  const clamp = (position: number): number => Math.max(0, Math.min(position, baseSize));
  const ranges = stretches.map(({ from, to, shift }, index) => {
    const margin = LEAST_MARGIN + Math.max(0, Math.min(to - from, MOST_MARGIN));
    return {
      start: clamp(shift + (stretches[index - 1]?.to ?? 0) - margin),
      end: clamp(shift + (stretches[index + 1]?.from ?? windowSize) + margin),
    };
  });
  const largest = ranges.reduce((a, b) => (b.end - b.start > a.end - a.start ? b : a));
  const lowest = Math.min(largest.start - MOST_SEGMENT_BYTES / 2, baseSize - MOST_SEGMENT_BYTES);
  const highest = Math.max(lowest, 0) + MOST_SEGMENT_BYTES;

  const pieces: Piece[] = [];
  for (const { start, end } of ranges.sort((a, b) => a.start - b.start)) {
    if (start === end || start < lowest || end > highest) continue;
    const last = pieces.at(-1);
    if (last && start <= last.start + last.size) last.size = Math.max(last.size, end - last.start);
    else pieces.push({ start, size: end - start, offset: last ? last.offset + last.size : 0 });
  }
  return pieces.length > 0 ? pieces : [{ start: 0, size: 0, offset: 0 }];
}
