import { sha256 } from '#platform';
import { encodeUtf8, toHex } from './bytes.ts';

export interface StoredObject {
  key: string;
  size: number;
  /** When it was put, in milliseconds since 1970. */
  modified: number;
}

/** From `start` up to but not including `end`, which is clipped to the object's size. */
export interface ByteRange {
  start: number;
  end: number;
}

/**
 * Keeps objects that are too large to travel in a frame. A key is at most 200 characters: segments joined by `/`, each
 * of lower-case letters, digits, `.`, `_` and `-`, that start with a letter or digit. Failures are SdspErrors.
 */
export interface ObjectStore {
  /** Stores exactly `size` bytes, or nothing at all. Readers never see part of an object. */
  put(key: string, body: Uint8Array | ReadableStream<Uint8Array>, size: number): Promise<void>;
  /** Undefined when there is no such object. `size` is that of the whole object, whatever the range. */
  get(key: string, range?: ByteRange): Promise<{ size: number; body: ReadableStream<Uint8Array> } | undefined>;
  /** Does nothing when there is no such object. */
  delete(key: string): Promise<void>;
  /** The objects whose keys start with `prefix`, in no set order. */
  list(prefix: string): AsyncIterable<StoredObject>;
  /** A URL from which subscribers can fetch the object themselves. Without it, only a relay can serve the store. */
  locate?(key: string): string | Promise<string>;
  /** Lets go of any connection. */
  close?(): Promise<void>;
}

/** The start of the keys of a channel's objects. A hash, since a channel's name may be any text. */
export async function keyPrefixOf(channel: string): Promise<string> {
  return `${toHex((await sha256(encodeUtf8(channel))).subarray(0, 16))}/`;
}
