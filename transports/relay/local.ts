import { toSdspError } from '../../sdk/errors.ts';
import type { Transport } from '../../sdk/transport.ts';
import { localTransport } from '../hub/local.ts';
import type { RelayContext } from './context.ts';
import { errorResponse } from './routes/respond.ts';
import { storageOf } from './routes/stored.ts';

/** The transport inside the relay's process, which reaches stored objects with no socket too. */
export function inProcessTransport(relay: RelayContext): Transport {
  return {
    ...localTransport(relay.hub),
    // Never requested: it only gives relative locations something to be resolved against.
    url: 'http://relay.invalid/',
    async fetch(url, { method, body }) {
      try {
        const storage = storageOf(relay);
        const channel = url.searchParams.get('channel') ?? '';
        if (method !== 'POST')
          return new Response((await storage.get(channel, url.pathname.split('/').at(-1) ?? '')).body);
        const bytes = body as Uint8Array;
        return Response.json({ location: await storage.put(channel, bytes, bytes.length) });
      } catch (error) {
        const answer = errorResponse(toSdspError(error, 'internal', 'Cannot reach the store'));
        return new Response(answer.body, { status: answer.status });
      }
    },
  };
}
