import type { Transport } from '../../sdk/transport.ts';
import type { ClientOptions } from '../client/endpoint.ts';
import { httpTransport } from '../http/transport.ts';
import { sseCodec } from './parser.ts';

export type { ClientOptions };

/** Subscribes to all its channels on one stream of server-sent events, and publishes by POST. */
export function sse(url: string | URL, options: ClientOptions = {}): Transport {
  return httpTransport(url, options, sseCodec);
}
