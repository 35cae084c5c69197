import { SdspError } from '../../../errors.ts';
import { Matcher } from './matcher.ts';
import { RUN_ADDRESS } from './plan.ts';
import { type Dialect, Writer } from './writer.ts';

/** xdelta3 refuses to decode a larger window. */
export const XDELTA3_WINDOW_BYTES = 0x1000000;
const MOST_WINDOW_BYTES = 0x4000000;

export interface DiffOptions {
  /** Adds each window's Adler-32: as xdelta3 does, or as open-vcdiff does if `interleaved`. Default false. */
  checksum?: boolean;
  /** Writes open-vcdiff's interleaved dialect, which xdelta3 cannot read. Default false. */
  interleaved?: boolean;
  /** Whether a window may copy from its own earlier bytes. Default true. */
  targetMatching?: boolean;
  /** The most target in one window, up to 64 MiB. Default 16 MiB, the most xdelta3 reads, and 4 MiB in a stream. */
  windowBytes?: number;
}

export interface Settings extends Dialect {
  targetMatching: boolean;
  windowBytes: number;
}

export function settle(options: DiffOptions, defaultWindowBytes: number): Settings {
  const { checksum = false, interleaved = false, targetMatching = true, windowBytes = defaultWindowBytes } = options;
  if (!Number.isInteger(windowBytes) || windowBytes < 1 || windowBytes > MOST_WINDOW_BYTES) {
    const message = `windowBytes must be a whole number from 1 to ${MOST_WINDOW_BYTES}, not ${String(windowBytes)}`;
    throw new SdspError('invalid-argument', message);
  }
  return { checksum, interleaved, targetMatching, windowBytes };
}

/** A stretch of the real base. The matcher's base is one or more of them, end to end and in order. */
export interface Piece {
  start: number;
  size: number;
  /** Where the matcher has it. */
  offset: number;
}

/** Joins a matcher to a writer. Its tables can serve one delta after another. */
export class Encoder {
  readonly matcher: Matcher;
  readonly writer = new Writer();
  /** The most that a base and a window may add up to. With none, there is no bound, and no SIMD. */
  readonly capacity: number;

  constructor(capacity = 0) {
    this.capacity = capacity;
    this.matcher = new Matcher(capacity);
  }

  setBase(base: Uint8Array, windowSize: number): void {
    this.matcher.reserve(base.length, windowSize).set(base);
  }

  /** Encodes a whole target against the base that was set. */
  encode(target: Uint8Array, settings: Settings): Uint8Array<ArrayBuffer> {
    const pieces = [{ start: 0, size: this.matcher.space.start, offset: 0 }];
    const { windowBytes, targetMatching } = settings;
    this.writer.startDelta(settings);
    let expected = 0;
    // An empty target still gets a window, since some decoders need one.
    for (let at = 0; at === 0 || at < target.length; at += windowBytes) {
      const window = target.length > windowBytes ? target.subarray(at, at + windowBytes) : target;
      expected = this.encodeWindow(window, pieces, expected, targetMatching);
    }
    return this.writer.flush();
  }

  /** Takes and returns `expected` as `Matcher.match` does. */
  encodeWindow(window: Uint8Array, pieces: Piece[], expected: number, targetMatching: boolean): number {
    const { matcher, writer } = this;
    const next = matcher.match(window, expected, targetMatching);
    const { bytes, start: windowStart, end: windowEnd } = matcher.space;
    const { count, starts, ends, addresses } = matcher.plan;
    const last = pieces[pieces.length - 1];
    const segmentSize = last.start + last.size - pieces[0].start;

    writer.startWindow(pieces[0].start, segmentSize);
    for (let index = 1; index <= count; index++) {
      const address = addresses[index];
      const size = ends[index] - starts[index];
      writer.add(bytes, ends[index - 1], starts[index]);
      if (address === RUN_ADDRESS) writer.run(bytes[starts[index]], size);
      else if (address >= windowStart) writer.copy(segmentSize + address - windowStart, size);
      else this.#copyFromPieces(pieces, address, size);
    }
    writer.add(bytes, ends[count], windowEnd);
    writer.endWindow(window);
    return next;
  }

  /** A match can run on from one piece into the next, though they are apart in the real base. */
  #copyFromPieces(pieces: Piece[], address: number, size: number): void {
    let index = 0;
    for (let above = pieces.length; above - index > 1; ) {
      const middle = (index + above) >> 1;
      if (pieces[middle].offset <= address) index = middle;
      else above = middle;
    }
    for (let from = address; from < address + size; index++) {
      const piece = pieces[index];
      const to = Math.min(address + size, piece.offset + piece.size);
      this.writer.copy(piece.start - pieces[0].start + from - piece.offset, to - from);
      from = to;
    }
  }
}
