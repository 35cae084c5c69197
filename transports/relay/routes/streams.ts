import { decodeUtf8 } from '../../../sdk/bytes.ts';
import { SdspError } from '../../../sdk/errors.ts';
import type { Delivery } from '../../../sdk/transport.ts';
import type { AttachMessage } from '../../wire/messages.ts';
import { parsePoint } from '../../wire/point.ts';
import { checkId, protocolError } from '../bindings/attach-message.ts';
import { checkRoom } from '../bindings/peer.ts';
import { MULTIPART, SSE, type StreamFormat } from '../bindings/stream-format.ts';
import { StreamPeer } from '../bindings/stream-peer.ts';
import { type Exchange, readBody } from './exchange.ts';

/** Room for one attach message: a channel name with every character escaped, and a recovery point. */
const ATTACH_OVERHEAD = 512;

function formatFor({ request }: Exchange): StreamFormat {
  return /multipart\/mixed/i.test(request.headers.accept ?? '') ? MULTIPART : SSE;
}

function open(exchange: Exchange, messages: AttachMessage[], shared: boolean): void {
  // Its close event is gone, so a peer made now would never be released.
  if (exchange.request.socket.destroyed) return;
  checkRoom(exchange.relay);
  const peer = new StreamPeer(exchange.relay, exchange, formatFor(exchange), shared);
  for (const message of messages) peer.attach(message);
}

/** `GET /channels/NAME/stream` */
export function streamChannel(exchange: Exchange): void {
  const { request, query, channel } = exchange;
  // An EventSource comes back with the URL that it started with, so its Last-Event-ID is the newer point.
  const point = request.headers['last-event-id'] || request.headers['x-restart-from'] || query.get('restart-from');
  const from = point ? parsePoint(String(point)) : undefined;
  const delivery = (query.get('delivery') ?? undefined) as Delivery | undefined;
  open(exchange, [{ op: 'subscribe', id: 1, channel, from, delivery }], false);
}

async function readMessages(exchange: Exchange): Promise<unknown> {
  const { request, relay } = exchange;
  // Express's JSON parser may have run first, which does this request no harm.
  if (request.readableEnded && 'body' in request) return request.body;
  const { maxSubscriptions, maxChannelBytes } = relay.limits;
  const maxBytes = Math.min(65_536 + maxSubscriptions * (6 * maxChannelBytes + ATTACH_OVERHEAD), 16_777_216);
  const body = await readBody(exchange, maxBytes, 'maxSubscriptions');
  try {
    return JSON.parse(decodeUtf8(body));
  } catch {
    throw new SdspError('protocol-error', 'Malformed request: the body is not JSON');
  }
}

/** `POST /stream` */
export async function streamAttachments(exchange: Exchange): Promise<void> {
  const messages = (await readMessages(exchange)) as AttachMessage[];
  if (!Array.isArray(messages) || !messages.length) throw protocolError('the body is a list of attach messages');
  for (const message of messages) checkId(message?.id);
  if (new Set(messages.map(({ id }) => id)).size < messages.length) throw protocolError('two attachments have one id');
  open(exchange, messages, true);
}
