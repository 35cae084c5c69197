import type { RandomAccess } from '../../format.ts';
import { type DiffOptions, Encoder, type Piece, type Settings, settle } from '../encoder/encoder.ts';
import { Section } from '../encoder/section.ts';
import { openBase } from './base.ts';
import { Landmarks } from './landmarks.ts';
import { choosePieces, locate } from './locate.ts';
import { type Codec, toTransformStream } from './transform.ts';

const WINDOW_BYTES = 0x400000;
/** A base up to this size is read into memory whole, which finds the smallest matches too. */
const WHOLE_BASE_BYTES = 0x2000000;

/** Takes the target in chunks of any size, and gives the delta, one window at a time. */
export function createDiffStream(
  base: RandomAccess | Uint8Array,
  options: DiffOptions = {},
): TransformStream<Uint8Array, Uint8Array> {
  return toTransformStream(new StreamEncoder(openBase(base), settle(options, WINDOW_BYTES)));
}

class StreamEncoder implements Codec {
  readonly #base: RandomAccess;
  readonly #settings: Settings;
  readonly #encoder = new Encoder();
  readonly #window = new Section();
  #landmarks: Landmarks | undefined;
  /** The parts of the base that the matcher holds. None before the first window. */
  #pieces: Piece[] = [];
  /** Where in the base the next window probably starts. */
  #expected = 0;

  constructor(base: RandomAccess, settings: Settings) {
    this.#base = base;
    this.#settings = settings;
    this.#encoder.writer.startDelta(settings);
  }

  async *push(chunk: Uint8Array): AsyncIterable<Uint8Array> {
    const { windowBytes } = this.#settings;
    for (let at = 0; at < chunk.length; ) {
      const end = Math.min(chunk.length, at + windowBytes - this.#window.size);
      this.#window.append(chunk, at, end);
      at = end;
      if (this.#window.size === windowBytes) yield await this.#encodeWindow();
    }
  }

  async *finish(): AsyncIterable<Uint8Array> {
    if (this.#window.size > 0 || this.#pieces.length === 0) yield await this.#encodeWindow();
  }

  async #encodeWindow(): Promise<Uint8Array> {
    const window = this.#window.bytes.subarray(0, this.#window.size);
    if (this.#base.size <= WHOLE_BASE_BYTES) await this.#encodeAgainstWhole(window);
    else await this.#encodeAgainstPieces(window);
    this.#window.size = 0;
    return this.#encoder.writer.flush();
  }

  async #encodeAgainstWhole(window: Uint8Array): Promise<void> {
    if (this.#pieces.length === 0) await this.#load([{ start: 0, size: this.#base.size, offset: 0 }]);
    this.#expected = this.#encoder.encodeWindow(window, this.#pieces, this.#expected, this.#settings.targetMatching);
  }

  async #encodeAgainstPieces(window: Uint8Array): Promise<void> {
    this.#landmarks ??= await Landmarks.of(this.#base);
    const stretches = locate(this.#landmarks, window, this.#expected);
    await this.#load(choosePieces(stretches, window.length, this.#base.size));
    const expected = this.#expected;
    const first = this.#pieces.find(({ start, size }) => start <= expected && expected < start + size);
    const offset = first ? first.offset + expected - first.start : 0;
    this.#encoder.encodeWindow(window, this.#pieces, offset, this.#settings.targetMatching);
    this.#expected = stretches[stretches.length - 1].shift + window.length;
  }

  async #load(pieces: Piece[]): Promise<void> {
    const last = pieces[pieces.length - 1];
    const bytes = this.#encoder.matcher.reserve(last.offset + last.size, this.#window.size);
    for (const { start, size, offset } of pieces) await this.#base.read(bytes.subarray(offset, offset + size), start);
    this.#pieces = pieces;
  }
}
