import type { RecoveryPoint, Transport } from '../../sdk/transport.ts';
import { type ClientOptions, endpointOf } from '../client/endpoint.ts';
import type { StreamCodec } from './codec.ts';
import { HttpPublication } from './publication.ts';
import { poster } from './requests.ts';
import { SharedStream } from './shared-stream.ts';
import type { Member } from './stream-request.ts';

/** What SSE and multipart have in common, which is all but the framing of the stream. */
export function httpTransport(url: string | URL, options: ClientOptions, codec: StreamCodec): Transport {
  const endpoint = endpointOf(url, options);
  const post = poster(endpoint);
  const stream = new SharedStream(endpoint, codec, post);
  return {
    level: 'resumable',
    url: endpoint.name,
    fetch: endpoint.fetch,
    subscribe(channel, listener) {
      // Asking the listener again would void the frames that it is still applying, or fetching an object for.
      let delivered: RecoveryPoint | undefined;
      const member: Member = {
        limits: listener.limits,
        request: () => ({
          op: 'subscribe',
          channel,
          from: delivered ?? listener.recoveryPoint(),
          delivery: listener.delivery,
        }),
        attached: (info) => listener.attached(info),
        reset(reason) {
          delivered = undefined;
          listener.reset(reason);
        },
        frame(frame, bytes) {
          delivered = { objectId: frame.objectId, serial: frame.serial, checksum: frame.checksum };
          listener.frame(frame, bytes);
        },
        detached: (error) => listener.detached(error),
      };
      stream.join(member);
      return { close: () => stream.leave(member) };
    },
    publish: (channel, listener) => new HttpPublication(channel, listener, endpoint, stream, post),
  };
}
