import { quote, SdspError, toSdspError } from '../../sdk/errors.ts';
import { backoffMs } from '../../sdk/retry.ts';

export interface ClientOptions {
  /** A bearer token, or a function that is asked for one at first and whenever the relay refuses the last. */
  token?: string | (() => string | undefined | Promise<string | undefined>);
  /** The wait before the first reconnect, which doubles up to `maxBackoffMs`, less up to half by chance. Default 100. */
  minBackoffMs?: number;
  /** Default 10,000. */
  maxBackoffMs?: number;
  /** Used for HTTP requests in place of the global `fetch`, to add headers, cookies or a proxy. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** What every network client knows of its relay: where it is, how to be let in, and when to try again. */
export class Endpoint {
  /** With http or https, and a path that ends in a slash. */
  readonly url: URL;
  /** Connections lost since the relay last accepted an attachment. */
  failures = 0;
  #options: ClientOptions;
  #token: Promise<string | undefined> | undefined;

  constructor(url: string | URL, options: ClientOptions) {
    let parsed: URL | undefined;
    try {
      parsed = new URL(String(url).replace(/^ws/i, 'http'), globalThis.location?.href);
    } catch {}
    if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.password) {
      const shown = parsed?.password ? 'one with a password' : quote(url);
      throw new SdspError('invalid-argument', `A relay's URL starts with http, https, ws or wss, not ${shown}`);
    }
    parsed.pathname = parsed.pathname.replace(/\/?$/, '/');
    parsed.hash = '';
    this.url = parsed;
    this.#options = options;
  }

  /** The URL without its query, which may hold a secret. */
  get name(): string {
    return this.url.origin + this.url.pathname;
  }

  token = (): Promise<string | undefined> => {
    const { token } = this.#options;
    this.#token ??= (async () => (typeof token === 'function' ? token() : token))().catch((error) => {
      this.#token = undefined;
      throw toSdspError(error, 'unavailable', 'The token callback failed');
    });
    return this.#token;
  };

  fetch = async (url: URL, init: RequestInit): Promise<Response> => {
    const token = await this.token();
    // The error that fetch throws for such a header would quote the token.
    if (token && /[^!-~]/.test(token)) throw new SdspError('unauthorized', 'A token is ASCII without spaces');
    const headers = token ? { ...init.headers, authorization: `Bearer ${token}` } : init.headers;
    const response = await (this.#options.fetch ?? fetch)(url.href, { ...init, headers });
    if (response.status === 401) this.#token = undefined;
    return response;
  };

  /** The error for the relay's refusal. Access that ran out after it was granted is worth asking for again with the same token. */
  refused(error: SdspError, wasAttached?: boolean): SdspError {
    if (!/^(unauthorized|forbidden|token-expired)$/.test(error.code)) return error;
    this.#token = undefined;
    return wasAttached || typeof this.#options.token === 'function'
      ? error
      : new SdspError(error.code, error.message, { retryable: false });
  }

  /** The error for a lost connection. All its attachments get the same wait, so that they return on one new connection. */
  lost(cause: SdspError): SdspError {
    const { code, message, retryable, retryAfterMs = 0 } = this.refused(cause);
    const wait = retryAfterMs + backoffMs(this.failures++, this.#options.minBackoffMs, this.#options.maxBackoffMs);
    return new SdspError(code, message, { cause: cause.cause, retryable, retryAfterMs: wait });
  }
}
