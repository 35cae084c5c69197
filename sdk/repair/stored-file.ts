import { SdspError } from '../errors.ts';
import type { RandomAccess } from '../formats/format.ts';
import { ByteReader } from '../formats/shared/reader.ts';
import type { ByteRange } from '../store.ts';

type Open = (range: ByteRange) => Promise<{ body: ReadableStream<Uint8Array> }>;

/** A stored object as the base of a delta. Reads that follow each other share one request to the store. */
export class StoredFile implements RandomAccess {
  readonly size: number;
  #open: Open;
  #reader: ByteReader | undefined;
  #position = 0;

  constructor(size: number, open: Open) {
    this.size = size;
    this.#open = open;
  }

  async read(into: Uint8Array, position: number): Promise<void> {
    if (!this.#reader || position !== this.#position) {
      await this.close();
      this.#reader = new ByteReader((await this.#open({ start: position, end: this.size })).body);
    }
    this.#position = position + (await this.#reader.fill(into));
    if (this.#position < position + into.length) throw new SdspError('io-error', 'A stored object was cut short');
  }

  async close(): Promise<void> {
    await this.#reader?.close();
    this.#reader = undefined;
  }
}
