import { concat } from '../../sdk/bytes.ts';
import { SdspError } from '../../sdk/errors.ts';
import { PROTOCOL_VERSION } from '../../sdk/frames/frame.ts';
import type { Endpoint } from '../client/endpoint.ts';
import { MAX_ERROR_BYTES, reasonOf } from '../client/http-error.ts';
import { VERSION_HEADER } from '../wire/messages.ts';

export interface Post {
  /** Relative to the relay's URL. */
  path: string;
  query?: Record<string, string>;
  headers: Record<string, string>;
  /** Called once the token is there. */
  body(): string | Uint8Array;
  signal: AbortSignal;
}

export type Poster = (post: Post) => Promise<Response>;

export function poster(endpoint: Endpoint): Poster {
  return async ({ path, query = {}, headers, body, signal }) => {
    const url = new URL(path, endpoint.url);
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    if (typeof ((await endpoint.token()) ?? '') !== 'string') {
      throw new SdspError('invalid-argument', 'A token must be a string');
    }
    signal.throwIfAborted();
    const versioned = { ...headers, [VERSION_HEADER]: `${PROTOCOL_VERSION}` };
    return endpoint.fetch(url, { method: 'POST', headers: versioned, body: body() as BodyInit, signal });
  };
}

/** The start of a response that is no stream. */
export async function shortText(response: Response): Promise<string> {
  const reader = response.body?.getReader();
  const parts: Uint8Array[] = [];
  for (let size = 0; reader && size < MAX_ERROR_BYTES; ) {
    const { value } = await reader.read();
    if (!value) break;
    parts.push(value);
    size += value.length;
  }
  reader?.cancel().catch(() => {});
  return new TextDecoder().decode(concat(parts));
}

/** `fetch` says only "fetch failed", and keeps the reason in its cause. */
export function networkError(relay: string, error: unknown): SdspError {
  if (error instanceof SdspError) return error;
  const { message, cause } = error as Error & { cause?: Error & { code?: string } };
  return new SdspError('disconnected', `No connection to ${relay}: ${(cause && reasonOf(cause)) || message}`, {
    cause: error,
  });
}
