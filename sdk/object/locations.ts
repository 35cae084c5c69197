import { quote, SdspError, toSdspError } from '../errors.ts';
import { decodeFrames, FRAMES_TYPE } from '../frames/binary.ts';
import type { Frame } from '../frames/frame.ts';
import { invalidFrame } from '../frames/headers.ts';
import { place } from '../sequence/place.ts';
import { readAll } from '../streams.ts';
import type { Transport } from '../transport.ts';
import { type ApplyContext, applyFrame } from './apply-frame.ts';
import { bytesOf, type Copy } from './copy.ts';

const MAX_REDIRECTS = 5;
const STALL_MS = 30_000;

export interface LocationAccess {
  transport: Pick<Transport, 'url' | 'token'>;
  /** Origins that may be fetched from, besides the transport's own. */
  allowedOrigins?: readonly string[];
  signal?: AbortSignal;
}

/** A successful response from a storage location. Each hop is checked before it is requested. */
export async function fetchLocation(
  location: string,
  { transport, allowedOrigins = [], signal }: LocationAccess,
  headers: Record<string, string> = {},
): Promise<Response> {
  const own = transport.url && new URL(transport.url).origin;
  let url = new URL(location, transport.url);
  for (let hop = 0; ; hop++) {
    const { origin } = url;
    // Locations without a host, such as data: and file:, all have the origin "null".
    if (
      origin === 'null' ||
      (origin !== own && !allowedOrigins.some((allowed) => new URL(allowed).origin === origin))
    ) {
      throw new SdspError('location-forbidden', `The object is stored at ${quote(origin)}; add that to allowedOrigins`);
    }
    const token = origin === own && (await transport.token?.());
    const response = await fetch(url, {
      redirect: 'manual',
      signal,
      headers: token ? { ...headers, authorization: `Bearer ${token}` } : headers,
    });
    if (response.ok) return response;
    response.body?.cancel().catch(() => {});
    // A browser hides where a redirect leads, so there it cannot be checked or followed.
    const next = response.headers.get('location');
    if (!next || hop === MAX_REDIRECTS) {
      throw new SdspError('unavailable', `${origin} answered ${response.status || 'a redirect'} for a stored object`);
    }
    url = new URL(next, url);
  }
}

/** The bytes of the object at `frame`'s serial, from its location. The caller verifies them. */
export async function loadLocation(frame: Frame, context: ApplyContext, access: LocationAccess): Promise<Uint8Array> {
  const stall = new AbortController();
  const abort = (): void => stall.abort();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const progress = (): void => {
    clearTimeout(timer);
    timer = setTimeout(abort, STALL_MS);
  };
  access.signal?.addEventListener('abort', abort);
  try {
    progress();
    const response = await fetchLocation(frame.location as string, { ...access, signal: stall.signal });
    const bytes = await readAll(response.body as ReadableStream<Uint8Array>, context.limits, progress);
    if (response.headers.get('content-type') !== FRAMES_TYPE || frame.type === FRAMES_TYPE) return bytes;
    let copy: Copy | undefined;
    for (const step of decodeFrames(bytes, context.limits)) {
      if (place(copy, step) === 'next') ({ copy } = await applyFrame(copy, step, { ...context, load: undefined }));
      if (copy?.serial === frame.serial) return bytesOf(copy);
    }
    return invalidFrame('the stored frames end too soon');
  } catch (error) {
    throw toSdspError(error, 'unavailable', 'Cannot fetch a stored object');
  } finally {
    clearTimeout(timer);
    access.signal?.removeEventListener('abort', abort);
  }
}
