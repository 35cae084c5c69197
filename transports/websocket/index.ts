import { DEFAULT_LIMITS } from '../../sdk/limits.ts';
import type { Transport } from '../../sdk/transport.ts';
import { type ClientOptions, Endpoint } from '../client/endpoint.ts';
import { type Attachment, Connection } from './connection.ts';

export type { ClientOptions };

/** Carries all its channels on one WebSocket, which opens on first use and closes with its last user. */
export function websocket(url: string | URL, options: ClientOptions = {}): Transport {
  const endpoint = new Endpoint(url, options);
  let maxPayloadBytes = DEFAULT_LIMITS.maxObjectBytes;
  let current: Connection | undefined;

  function attach(attachment: Attachment): [Connection, number] {
    const { maxObjectBytes, maxHeaderBytes } = attachment.listener.limits;
    maxPayloadBytes = Math.max(maxPayloadBytes, maxObjectBytes + maxHeaderBytes);
    if (!current || current.ended) current = new Connection(endpoint, () => maxPayloadBytes);
    return [current, current.attach(attachment)];
  }

  return {
    level: 'resumable',
    url: endpoint.name,
    fetch: endpoint.fetch,
    subscribe(channel, listener) {
      const attachment: Attachment = {
        listener,
        request() {
          const from = listener.recoveryPoint();
          attachment.objectId = from?.objectId;
          return { op: 'subscribe', channel, from, delivery: listener.delivery };
        },
      };
      const [connection, id] = attach(attachment);
      return { close: () => connection.detach(id) };
    },
    publish(channel, listener) {
      const sizes: number[] = [];
      let spelledId: string | undefined;
      const [connection, id] = attach({
        listener,
        request: () => ({ op: 'publish', channel, read: listener.wantsObject }),
        acknowledged: () => listener.acknowledged(sizes.shift() as number),
      });
      return {
        close: () => connection.detach(id),
        send(frame) {
          const message = listener.encode(id, frame, spelledId);
          spelledId = frame.objectId;
          sizes.push(message.length);
          connection.socket?.send(message);
        },
      };
    },
  };
}
