import { type ErrorCode, quote, SdspError } from '../../sdk/errors.ts';
import { fromWireError, type WireError } from '../wire/messages.ts';

/** How much of an unwanted response is read to explain it. */
export const MAX_ERROR_BYTES = 16_384;

const CODES: Record<number, ErrorCode> = {
  401: 'unauthorized',
  403: 'forbidden',
  408: 'timeout',
  413: 'limit-exceeded',
  429: 'rate-limited',
  501: 'protocol-error',
  505: 'protocol-error',
};

export interface UnwantedResponse {
  status: number;
  header(name: string): string | null | undefined;
  /** Its start, at least. */
  body: string;
}

/** The cause of an error that a proxy or another server gave in the relay's place. */
export class ForeignAnswer {
  readonly status: number;
  readonly retryAfterMs: number | undefined;

  constructor(status: number, retryAfterMs: number | undefined) {
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }
}

/** Retry-After is a number of seconds or an HTTP date. */
function retryAfterOf(header: string | null | undefined): number | undefined {
  const ms = /^\d+$/.test(header ?? '') ? Number(header) * 1000 : Date.parse(header ?? '') - Date.now();
  return ms >= 0 ? ms : undefined;
}

function relayErrorIn(body: string): WireError | undefined {
  try {
    const { error } = JSON.parse(body);
    return typeof error.code === 'string' && typeof error.retryable === 'boolean' ? error : undefined;
  } catch {
    return undefined;
  }
}

/** The relay's own error if the response holds one, and else what a proxy or another server said in its place. */
export function httpError(relay: string, { status, header, body }: UnwantedResponse): SdspError {
  const retryAfterMs = retryAfterOf(header('retry-after'));
  const own = relayErrorIn(body);
  if (own) return fromWireError({ ...own, retryAfterMs: retryAfterMs ?? own.retryAfterMs });

  const isHtml = /html/i.test(header('content-type') ?? '') || /^\s*<(!doctype html|html)/i.test(body);
  const title = /<title[^>]{0,200}>([^<]{0,200})/i.exec(body)?.[1].trim();
  let what = body.trim() ? ` and ${quote(body.trim())}` : '';
  if (isHtml) what = ` and an HTML page${title ? ` titled ${quote(title)}` : ''}`;
  const code = CODES[status] ?? (status >= 500 ? 'unavailable' : 'protocol-error');
  const cure = 'That is no sdsp relay speaking: check the URL, and any proxy or login page in between';
  const cause = new ForeignAnswer(status, retryAfterMs);
  return new SdspError(code, `${relay} answered with HTTP ${status}${what}. ${cure}`, { retryAfterMs, cause });
}

/** Why Node could not connect. OpenSSL's words for a server without TLS would help nobody. */
export function reasonOf({ message, code }: { message?: string; code?: string }): string | undefined {
  return /wrong version number/.test(message ?? '') ? 'it does not speak TLS; use http:// in the URL' : message || code;
}
