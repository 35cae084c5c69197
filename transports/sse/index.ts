import type { Transport } from '../../sdk/transport.ts';
import type { HttpClientOptions } from '../http/requests.ts';
import { httpTransport } from '../http/transport.ts';
import { sseCodec } from './parser.ts';

export type { HttpClientOptions };

/** Subscribes to all its channels on one stream of server-sent events, and publishes by POST. */
export function sse(url: string | URL, options: HttpClientOptions = {}): Transport {
  return httpTransport(url, options, sseCodec);
}
