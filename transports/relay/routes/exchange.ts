import { concat } from '../../../sdk/bytes.ts';
import { SdspError } from '../../../sdk/errors.ts';
import type { RelayContext, Request, Response } from '../context.ts';
import type { Action } from '../options.ts';

/** One HTTP request on its way through a route. */
export interface Exchange {
  relay: RelayContext;
  request: Request;
  response: Response;
  query: URLSearchParams;
  token: string | undefined;
  /** Empty on a route that names no channel. */
  channel: string;
}

export async function permit({ relay, request, token, channel }: Exchange, action: Action): Promise<void> {
  await relay.access({ action, channel: channel || undefined, token, headers: request.headers });
}

/** The request's body. It counts against the relay's memory until it is whole, and may not stall. */
export function readBody({ relay, request }: Exchange, maxBytes: number, limitName: string): Promise<Uint8Array> {
  const tooLarge = (): SdspError =>
    new SdspError('limit-exceeded', `The request's body is over ${maxBytes} bytes (${limitName})`);
  const encoding = request.headers['content-encoding'];
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge();
  if (encoding && encoding !== 'identity')
    throw new SdspError('unsupported-feature', 'Send the body without a Content-Encoding');
  if (request.readableEnded) {
    throw new SdspError(
      'invalid-argument',
      "Other middleware has read the request's body; mount the relay before body parsers",
    );
  }
  const { memory } = relay.hub.context;
  const parts: Uint8Array[] = [];
  let size = 0;
  let stall: ReturnType<typeof setTimeout> | undefined;
  let take: (chunk: Buffer) => void = () => {};
  return new Promise<Uint8Array>((resolve, reject) => {
    const late = (): void => reject(new SdspError('timeout', "The request's body stalled for longer than handshakeMs"));
    const gone = (): void => reject(new SdspError('disconnected', 'The request ended before its body did'));
    stall = setTimeout(late, Math.min(relay.limits.handshakeMs, 2 ** 31 - 1));
    take = (chunk) => {
      try {
        if (size + chunk.length > maxBytes) throw tooLarge();
        memory.reserve(chunk.length);
        size += chunk.length;
        parts.push(chunk);
        stall?.refresh();
      } catch (error) {
        request.off('data', take);
        reject(error);
      }
    };
    // HTTP/2 ends a request that was reset as if it were whole.
    request.on('end', () => (request.aborted ? gone() : resolve(concat(parts))));
    request.on('data', take).on('error', gone).on('close', gone);
  }).finally(() => {
    clearTimeout(stall);
    request.off('data', take);
    memory.release(size);
  });
}
