import type { Transport } from '../../sdk/transport.ts';
import { type ClientOptions, endpointOf } from '../client/endpoint.ts';
import { type Attach, connect } from './connection.ts';

export type { ClientOptions };

/** Carries all its channels on one WebSocket, which opens on first use and closes with its last user. */
export function websocket(url: string | URL, options: ClientOptions = {}): Transport {
  const endpoint = endpointOf(url, options);
  let current: Attach | undefined;
  const attach: Attach = (...request) => {
    current ??= connect(endpoint, () => {
      current = undefined;
    });
    return current(...request);
  };
  return {
    level: 'resumable',
    url: endpoint.name,
    fetch: endpoint.fetch,
    subscribe: (channel, listener) => attach('subscribe', channel, listener),
    publish: (channel, listener) => attach('publish', channel, listener),
  };
}
