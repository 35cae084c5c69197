import { SdspError } from '../errors.ts';
import { withDefaults } from '../limits.ts';
import type { Extension, Sources } from '../object/sources.ts';
import { DEFAULT_CACHE_BYTES, DictionaryCache } from './cache.ts';
import { type DictionaryName, expand } from './coding.ts';

export interface DictionariesOptions {
  /** The size of the cache. Default 32 MiB. */
  maxBytes?: number;
}

let commonCache: DictionaryCache | undefined;

async function download({ hash, location }: DictionaryName, sources: Sources): Promise<Uint8Array> {
  try {
    return (await sources.download(location))[0];
  } catch (cause) {
    const { code, message } = cause as SdspError;
    throw new SdspError(code, `The dictionary ${hash} is needed. ${message}`, { cause });
  }
}

/**
 * Lets a subscriber read snapshots that were made against a dictionary. Without options, all calls share one cache.
 * With them, the subscribers that are given this result share a cache of their own.
 */
export function dictionaries(options?: DictionariesOptions): Extension {
  commonCache ??= new DictionaryCache(DEFAULT_CACHE_BYTES);
  const { maxBytes } = withDefaults({ maxBytes: DEFAULT_CACHE_BYTES }, options);
  const cache = options ? new DictionaryCache(maxBytes) : commonCache;
  return {
    name: 'dictionaries',
    load: (frame, _held, sources) =>
      expand(frame, (name) => cache.get(name.hash, () => download(name, sources)), sources.limits),
  };
}
