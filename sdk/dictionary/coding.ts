import { inflate, sha256 } from '#platform';
import { toHex } from '../bytes.ts';
import { toSdspError } from '../errors.ts';
import { apply } from '../formats/vcdiff/apply.ts';
import type { Frame } from '../frames/frame.ts';
import { invalidFrame } from '../frames/headers.ts';
import type { Limits } from '../limits.ts';
import { extraOf, withExtra } from '../repair/headers.ts';

const HEADER = 'X-Dictionary';

/** The values of `Content-Encoding` for VCDIFF against a dictionary, as it is and deflated. */
export const PLAIN_CODING = 'dictionary';
export const DEFLATED_CODING = 'dictionary-deflate';

export interface DictionaryName {
  /** SHA-256, in hex. */
  hash: string;
  location: string;
}

export async function hashOf(dictionary: Uint8Array): Promise<string> {
  return toHex(await sha256(dictionary));
}

/** Relative, like the locations of a relay's objects. The channel says whose right of access applies. */
export function locationOnRelay(channel: string, hash: string): string {
  return `channels/-/dictionaries/${hash}?${new URLSearchParams({ channel })}`;
}

/** The dictionary that a frame names, which its payload need not use. */
export function namedBy(frame: Frame): DictionaryName | undefined {
  const [, hash, location] = /^([\da-f]{64}) ([!-~]+)$/.exec(extraOf(frame, HEADER) ?? '') ?? [];
  return hash ? { hash, location } : undefined;
}

export function naming(frame: Frame, name: DictionaryName | undefined): Frame {
  return withExtra(frame, HEADER, name && `${name.hash} ${name.location}`);
}

/** The object of a whole frame, or undefined if its payload needs no dictionary. `obtain` gives a verified one. */
export async function expand(
  frame: Frame,
  obtain: (name: DictionaryName) => Promise<Uint8Array>,
  limits: Limits,
): Promise<Uint8Array | undefined> {
  const { encoding, payload } = frame;
  if (encoding !== PLAIN_CODING && encoding !== DEFLATED_CODING) return undefined;
  const dictionary = await obtain(namedBy(frame) ?? invalidFrame(`${HEADER} is not a SHA-256 and a location`));
  try {
    return apply(dictionary, encoding === DEFLATED_CODING ? await inflate(payload, limits) : payload, limits);
  } catch (error) {
    throw toSdspError(error, 'invalid-frame', 'The payload does not decompress');
  }
}
