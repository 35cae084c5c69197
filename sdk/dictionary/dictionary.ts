import { isBytes } from '../bytes.ts';
import { quote, SdspError } from '../errors.ts';
import { type IndexedBase, indexBase } from '../formats/vcdiff/diff.ts';
import type { Dictionary } from '../publisher/types.ts';
import { expand, hashOf, locationOnRelay, namedBy } from './coding.ts';
import { dictionaries } from './dictionaries.ts';
import { shrink } from './shrink.ts';
import { Supplier } from './supplier.ts';

export interface DictionaryOptions {
  /** The URL from which subscribers on a pipe fetch it. A relay is given the dictionary, and serves it itself. */
  location?: string;
}

/** What many objects have in common, for the `dictionary` option of any number of publishers. */
export function dictionary(content: Uint8Array | string, { location }: DictionaryOptions = {}): Dictionary {
  if (!(typeof content === 'string' || isBytes(content)) || !content.length) {
    throw new SdspError('invalid-argument', 'A dictionary is a string or a Uint8Array that is not empty');
  }
  if (location !== undefined && !/^https?:\/\/[!-~]+$/.test(location)) {
    throw new SdspError('invalid-argument', `A dictionary's location is an http or https URL, not ${quote(location)}`);
  }
  const bytes = typeof content === 'string' ? new TextEncoder().encode(content) : new Uint8Array(content);
  const hashing = hashOf(bytes);
  const supplier = new Supplier(bytes);
  let indexed: IndexedBase | undefined;
  return {
    name: 'dictionary',
    async load(frame, held, sources) {
      const isOwn = namedBy(frame)?.hash === (await hashing);
      return isOwn ? expand(frame, async () => bytes, sources.limits) : dictionaries().load(frame, held, sources);
    },
    async shrink(plain, object, { transport, channel, compress }, doubt) {
      const hash = await hashing;
      const isPipe = transport.level === 'pipe';
      if (!isPipe && !transport.url) return undefined;
      const name = { hash, location: isPipe ? location : locationOnRelay(channel, hash) };
      if (!name.location) throw new SdspError('invalid-argument', 'On a pipe, give the dictionary a location');
      indexed ??= indexBase(bytes);
      const frame = await shrink(plain, indexed.diff(object), { hash, location: name.location }, compress);
      if (!frame || isPipe) return frame && { frame };
      const sent = await supplier.supply(transport, name.location, doubt);
      return sent === undefined ? undefined : { frame, stored: { location: name.location, bytes: sent } };
    },
  };
}
