import type { Transport } from '../../sdk/transport.ts';
import type { ClientOptions } from '../client/endpoint.ts';
import { httpTransport } from '../http/transport.ts';
import { multipartCodec } from './parser.ts';

export type { ClientOptions };

/** Subscribes to all its channels on one multipart/mixed response, and publishes by POST. */
export function multipart(url: string | URL, options: ClientOptions = {}): Transport {
  return httpTransport(url, options, multipartCodec);
}
