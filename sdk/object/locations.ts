import { quote, SdspError, toSdspError } from '../errors.ts';
import { decodeFrames, FRAMES_TYPE } from '../frames/binary.ts';
import type { Frame } from '../frames/frame.ts';
import { invalidFrame } from '../frames/headers.ts';
import { checkLimit } from '../limits.ts';
import { place } from '../sequence/place.ts';
import { readAll } from '../streams.ts';
import type { Transport } from '../transport.ts';
import { type ApplyContext, applyFrame } from './apply-frame.ts';
import { bytesOf, type Copy } from './copy.ts';

const MAX_REDIRECTS = 5;
const STALL_MS = 30_000;

export interface LocationAccess {
  transport: Pick<Transport, 'url' | 'fetch'>;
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
    const response = await ((origin === own && transport.fetch) || fetch)(url, { redirect: 'manual', signal, headers });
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

/** The bytes of a whole frame that travels by location, which the caller verifies. Undefined for any other. */
export async function loadLocation(
  frame: Frame,
  context: ApplyContext,
  access: LocationAccess,
): Promise<Uint8Array | undefined> {
  if (!frame.location || frame.payload.length) return undefined;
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
    const response = await fetchLocation(frame.location, { ...access, signal: stall.signal });
    checkLimit('The object', Number(response.headers.get('content-length')), context.limits, 'maxObjectBytes');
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
    abort();
    clearTimeout(timer);
    access.signal?.removeEventListener('abort', abort);
  }
}
