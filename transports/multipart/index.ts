import type { Transport } from '../../sdk/transport.ts';
import type { HttpClientOptions } from '../http/requests.ts';
import { httpTransport } from '../http/transport.ts';
import { multipartCodec } from './parser.ts';

export type { HttpClientOptions };

/** Subscribes to all its channels on one multipart/mixed response, and publishes by POST. */
export function multipart(url: string | URL, options: HttpClientOptions = {}): Transport {
  return httpTransport(url, options, multipartCodec);
}
