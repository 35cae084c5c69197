import { SdspError, toSdspError } from '../../sdk/errors.ts';
import { backoffMs } from '../../sdk/retry.ts';

export interface ClientOptions {
  /** A bearer token, or a function that is asked for one at first and whenever the relay refuses the last. */
  token?: string | (() => string | null | undefined | Promise<string | null | undefined>) | undefined;
  /** The wait before the first reconnect, which doubles up to `maxBackoffMs`, less up to half by chance. Default 100. */
  minBackoffMs?: number;
  /** Default 10,000. */
  maxBackoffMs?: number;
  /** Used for HTTP requests in place of the global `fetch`, to add headers, cookies or a proxy. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** What every network client knows of its relay: where it is, how to be let in, and when to try again. */
export interface Endpoint {
  /** With http or https, and a path that ends in a slash. */
  readonly url: URL;
  /** The URL without its query, which may hold a secret. */
  readonly name: string;
  /** Connections lost since the relay last accepted an attachment. */
  failures: number;
  token(): Promise<string | null | undefined>;
  fetch(url: URL, init: RequestInit): Promise<Response>;
  /** The error for the relay's refusal. Access that ran out after it was granted is worth asking for again with the same token. */
  refused(error: SdspError, wasAttached?: boolean): SdspError;
  /** The error for a lost connection. All its attachments get the same wait, so that they return on one new connection. */
  lost(cause: SdspError): SdspError;
}

export function endpointOf(address: string | URL, options: ClientOptions): Endpoint {
  const { token: given } = options;
  const renewable = typeof given === 'function';
  let token: Promise<string | null | undefined> | undefined;
  let url: URL | undefined;
  try {
    url = new URL(`${address}`.replace(/^ws/i, 'http').split('#')[0], globalThis.location?.href);
  } catch {}
  if (!url || !/^https?:$/.test(url.protocol) || url.password) {
    // The URL is not repeated, since it may hold a secret.
    throw new SdspError('invalid-argument', 'The URL needs http(s):// or ws(s)://, and no password');
  }
  url.pathname = url.pathname.replace(/\/?$/, '/');

  const endpoint: Endpoint = {
    url,
    name: url.origin + url.pathname,
    failures: 0,
    token() {
      token ??= (async () => (renewable ? given() : given))().catch((error) => {
        token = undefined;
        throw toSdspError(error, 'unavailable', 'The token callback threw');
      });
      return token;
    },
    async fetch(target, init) {
      const bearer = await endpoint.token();
      // Encoded, since the error that fetch throws for a line break in a header would quote the token.
      const headers = {
        ...init.headers,
        ...(bearer && { authorization: `Bearer ${bearer.replace(/[^!-~]+/g, encodeURI)}` }),
      };
      // The query of the relay's URL may hold a token, which a stored object needs too.
      const href = target.href + url.search.replace('?', target.search ? '&' : '?');
      const response = await (options.fetch ?? fetch)(href, { ...init, headers });
      if (response.status === 401) token = undefined;
      return response;
    },
    refused(error, wasAttached) {
      if (!/^(unauthorized|forbidden|token-expired)$/.test(error.code)) return error;
      token = undefined;
      return wasAttached || renewable ? error : new SdspError(error.code, error.message, { retryable: false });
    },
    lost(cause) {
      const { code, message, retryable, retryAfterMs = 0 } = endpoint.refused(cause);
      // The silence may have been the token callback's.
      if (code === 'timeout') token = undefined;
      const wait = retryAfterMs + backoffMs(endpoint.failures++, options.minBackoffMs, options.maxBackoffMs);
      return new SdspError(code, message, { cause: cause.cause, retryable, retryAfterMs: wait });
    },
  };
  return endpoint;
}
