import { quote, SdspError } from '../errors.ts';
import { hashOf } from './coding.ts';

export const DEFAULT_CACHE_BYTES = 33_554_432;

/** Counted for each dictionary, so that the number of tiny ones is bounded too. */
const ENTRY_BYTES = 256;

/** Verified dictionaries by their hash. The least recently used make room for new ones. */
export class DictionaryCache {
  #maxBytes: number;
  #bytes = 0;
  /** Least recently used first. */
  #kept = new Map<string, Uint8Array>();
  #loading = new Map<string, Promise<Uint8Array>>();

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Calls `load` unless the dictionary is here or on its way. A failure is not remembered. */
  async get(hash: string, load: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const kept = this.#kept.get(hash);
    if (kept) return this.#keep(hash, kept);
    // Another caller's load may fail for a reason of its own, such as being closed, so the next one is tried too.
    const first = this.#loading.get(hash);
    const shared = first && (await first.catch(() => undefined));
    if (shared) return shared;
    const next = this.#loading.get(hash);
    if (next) {
      return next.catch((cause) => {
        throw new SdspError('unavailable', cause.message, { cause });
      });
    }
    const loading = this.#verify(hash, load).finally(() => this.#loading.delete(hash));
    this.#loading.set(hash, loading);
    return loading;
  }

  async #verify(hash: string, load: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const dictionary = await load();
    if ((await hashOf(dictionary)) === hash) return this.#keep(hash, dictionary);
    throw new SdspError(
      'checksum-mismatch',
      `What was fetched is not the dictionary with SHA-256 ${quote(hash)}; put its exact bytes back at its location`,
    );
  }

  #keep(hash: string, dictionary: Uint8Array): Uint8Array {
    if (dictionary.length + ENTRY_BYTES > this.#maxBytes) return dictionary;
    if (!this.#kept.delete(hash)) this.#bytes += dictionary.length + ENTRY_BYTES;
    this.#kept.set(hash, dictionary);
    for (const [oldest, { length }] of this.#kept) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#kept.delete(oldest);
      this.#bytes -= length + ENTRY_BYTES;
    }
    return dictionary;
  }
}
