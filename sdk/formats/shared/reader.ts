import { EMPTY, isBytes } from '../../bytes.ts';
import { SdspError, toSdspError } from '../../errors.ts';
import type { RandomAccess } from '../format.ts';

/** Bytes in memory, in a stream, or in something like a file. */
export type ByteSource = Uint8Array | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array> | RandomAccess;

const READ_AHEAD_BYTES = 65_536;

/** The source as something that can be read in any order, or undefined for a stream. */
export function asRandomAccess(source: ByteSource): RandomAccess | undefined {
  if (isBytes(source)) {
    return { size: source.length, read: (into, at) => into.set(source.subarray(at, at + into.length)) };
  }
  if (typeof source === 'object' && source !== null) {
    if ('getReader' in source || Symbol.asyncIterator in source) return undefined;
    if (typeof source.read === 'function' && Number.isSafeInteger(source.size) && source.size >= 0) return source;
  }
  throw new SdspError('invalid-argument', 'An input must be a Uint8Array, a stream of them, or { size, read }');
}

/** The part of `file` from `start` up to `end`, or up to the file's end if that comes first. */
export function section(file: RandomAccess, start: number, end: number): RandomAccess {
  return { size: Math.max(0, Math.min(end, file.size) - start), read: (into, at) => file.read(into, start + at) };
}

// Safari's streams are not async iterable.
function iterate(stream: ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>): AsyncIterator<Uint8Array> {
  if (!('getReader' in stream)) return stream[Symbol.asyncIterator]();
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<Uint8Array>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

/** Reads any source once, from front to back, in pieces of the caller's choosing. */
export class ByteReader {
  /** Undefined for a stream. */
  readonly size: number | undefined;
  /** How many bytes were handed out. */
  position = 0;
  readonly #file: RandomAccess | undefined;
  readonly #stream: AsyncIterator<Uint8Array> | undefined;
  #pending = EMPTY;

  constructor(source: ByteSource) {
    this.#file = asRandomAccess(source);
    this.size = this.#file?.size;
    if (isBytes(source)) this.#pending = source;
    try {
      if (!this.#file) this.#stream = iterate(source as AsyncIterable<Uint8Array>);
    } catch (cause) {
      throw toSdspError(cause, 'invalid-argument', 'An input stream cannot be opened; pass one that is unused');
    }
  }

  /** Fills `into` and returns its length, or less at the end of the source. */
  async fill(into: Uint8Array): Promise<number> {
    let filled = 0;
    while (filled < into.length) {
      const room = into.subarray(filled);
      let count: number;
      if (this.#file && this.#pending.length === 0 && room.length >= READ_AHEAD_BYTES) {
        count = await this.#readFile(this.#file, room);
        this.position += count;
      } else {
        if (this.#pending.length === 0) await this.#refill();
        count = Math.min(room.length, this.#pending.length);
        room.set(this.#advance(count));
      }
      if (count === 0) break;
      filled += count;
    }
    return filled;
  }

  /** The next `length` bytes, or fewer at the end. They may be the source's own, so they must not be changed. */
  async take(length: number): Promise<Uint8Array> {
    if (length <= this.#pending.length) return this.#advance(length);
    const bytes = new Uint8Array(Math.min(length, (this.size ?? Infinity) - this.position));
    return bytes.subarray(0, await this.fill(bytes));
  }

  /** Cancels a stream. A failure to do so must not hide the error that ended the reading. */
  async close(): Promise<void> {
    await Promise.resolve(this.#stream?.return?.()).catch(() => {});
  }

  #advance(length: number): Uint8Array {
    const bytes = this.#pending.subarray(0, length);
    this.#pending = this.#pending.subarray(length);
    this.position += length;
    return bytes;
  }

  async #readFile(file: RandomAccess, into: Uint8Array): Promise<number> {
    const count = Math.min(into.length, file.size - this.position);
    if (count > 0) await reading(() => file.read(into.subarray(0, count), this.position));
    return count;
  }

  async #refill(): Promise<void> {
    if (this.#file) {
      const bytes = new Uint8Array(Math.min(READ_AHEAD_BYTES, this.#file.size - this.position));
      await this.#readFile(this.#file, bytes);
      this.#pending = bytes;
    }
    const stream = this.#stream;
    while (stream && this.#pending.length === 0) {
      const { done, value } = await reading(() => stream.next());
      if (done) return;
      if (!isBytes(value)) {
        throw new SdspError('invalid-argument', `An input stream must yield Uint8Array pieces, not ${typeof value}`);
      }
      this.#pending = value;
    }
  }
}

/** Runs a read of the caller's source, so that its failure gets a code. */
export async function reading<T>(read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (cause) {
    throw toSdspError(cause, 'io-error', 'An input could not be read');
  }
}

/** Yields the source in pieces that share one buffer: each is valid until the next is asked for. */
export async function* blocksOf(source: ByteSource, blockSize: number): AsyncGenerator<Uint8Array> {
  const reader = new ByteReader(source);
  try {
    const block = new Uint8Array(Math.min(blockSize, reader.size ?? blockSize));
    for (let count = await reader.fill(block); count > 0; count = await reader.fill(block)) {
      yield block.subarray(0, count);
    }
  } finally {
    await reader.close();
  }
}
